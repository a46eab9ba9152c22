import { dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import {
  type CallToolResult,
  Client,
  ProtocolError,
  SdkError,
  SdkErrorCode,
  SdkHttpError,
  SSEClientTransport,
  SseError,
  StreamableHTTPClientTransport,
  type Transport,
  UnauthorizedError,
} from '@modelcontextprotocol/client';
import type { Runtime } from '../../runtime.ts';
import { SECOND } from '../../util/clock.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { oneLine, shorten } from '../../util/text.ts';
import type { HttpClient } from './http.ts';
import {
  type Arguments,
  type Connection,
  type ServerConfig,
  type ServerTool,
  SessionExpired,
  TOO_LARGE,
} from './server.ts';
import { ServerProcess } from './server-process.ts';

const INHERITED_VARIABLES = ['HOME', 'LOGNAME', 'PATH', 'SHELL', 'TERM', 'USER', 'LANG', 'TMPDIR', 'TZ'];
const FAREWELL_MS = 500;

/** `legacy` is the `initialize` handshake. `auto` first asks for the stateless protocol of 2026-07-28. */
type Way = readonly [wire: 'stdio' | 'http' | 'sse', handshake: 'legacy' | 'auto'];

/** An old stdio server may crash on the new protocol's probe or ignore it, whereas a new one refuses in good order. */
function waysToConnect({ url, transport, type }: ServerConfig): Way[] {
  if (!url)
    return [
      ['stdio', 'legacy'],
      ['stdio', 'auto'],
    ];
  const kind = transport ?? type;
  const streamable: Way[] =
    kind === 'sse'
      ? []
      : [
          ['http', 'auto'],
          ['http', 'legacy'],
        ];
  return kind && kind !== 'sse' ? streamable : [...streamable, ['sse', 'legacy']];
}

function httpStatusOf(error: unknown): number | undefined {
  if (error instanceof UnauthorizedError) return 401;
  return error instanceof SdkHttpError ? error.status : error instanceof SseError ? error.code : undefined;
}

/** Whether the server is there and might take another way of connecting. */
function isWrongWay(error: unknown): boolean {
  const status = httpStatusOf(error);
  if (status) return status !== 401 && status !== 403;
  return error instanceof ProtocolError || (error instanceof SdkError && /unusable reply/.test(error.message));
}

function explain(error: unknown): string {
  const status = httpStatusOf(error);
  if (status) return `answered HTTP ${status}: check its ${status === 401 || status === 403 ? 'headers' : 'url'}`;
  let root = error;
  while (root instanceof Error && root.cause instanceof Error) root = root.cause;
  return root !== error && codeOf(root) ? `could not be reached (${codeOf(root)})` : messageOf(root);
}

interface Wanted {
  runtime: Runtime;
  server: ServerConfig;
  /** Told the list at first, and whenever it may have changed. */
  onTools(tools: ServerTool[]): void;
  /** Closes the connection, made or not. */
  signal: AbortSignal;
}

class Session implements Connection {
  readonly ended: Promise<string>;
  private readonly ending = new AbortController();
  private readonly client: Client;
  private transport?: Transport;
  private http?: HttpClient;
  private checkedAt = -Infinity;

  constructor(
    private readonly wanted: Wanted,
    private readonly way: Way,
  ) {
    const log = (...details: unknown[]): void => wanted.runtime.log.debug(details.join(' '));
    const onChanged = (_: unknown, tools: ServerTool[] | null): void => {
      if (tools && this.isOpen()) wanted.onTools(tools);
    };
    this.client = new Client(
      { name: 'conure', version: '1' },
      {
        versionNegotiation: { mode: way[1] },
        listChanged: { tools: { onChanged } },
        logger: { debug: log, warn: log },
      },
    );
    const { signal } = this.ending;
    wanted.signal.addEventListener('abort', () => this.end(String(wanted.signal.reason)), { signal });
    this.ended = new Promise((resolve) => signal.addEventListener('abort', () => resolve(this.release())));
  }

  isOpen(): boolean {
    return !this.ending.signal.aborted && !(this.transport instanceof ServerProcess && this.transport.failure);
  }

  /** The first cause given is the one reported. */
  end(cause: string): void {
    this.ending.abort(cause);
  }

  async open(): Promise<void> {
    // `connect` keeps the real limit, across all ways of connecting.
    const options = { signal: this.ending.signal, timeout: 2 * this.wanted.server.connect_timeout * SECOND };
    const transport = await this.makeTransport();
    this.ending.signal.throwIfAborted();
    this.transport = transport;
    // An SSE transport that is closed while it opens never says so.
    await Promise.race([this.client.connect(transport, options), this.ended]);
    this.ending.signal.throwIfAborted();
    await this.list(options.timeout);
    this.client.onclose = (): void => this.end('closed the connection');
    if (!this.client.transport) this.end('closed the connection');
    // An SSE stream would reopen by itself, as a new session that has had no handshake.
    this.client.onerror = (error): void =>
      error instanceof SseError ? this.end('dropped the connection') : this.check();
  }

  private async makeTransport(): Promise<Transport> {
    const { runtime, server } = this.wanted;
    if (this.way[0] === 'stdio') {
      const inherited = Object.fromEntries(INHERITED_VARIABLES.map((name) => [name, runtime.env[name]]));
      const { command = '', args, cwd = dirname(runtime.file) } = server;
      return new ServerProcess({ command, args, cwd, env: { ...inherited, ...server.env } });
    }
    const { createHttpClient } = await import('./http.ts');
    this.http = createHttpClient(() => this.end(TOO_LARGE));
    const Kind = this.way[0] === 'sse' ? SSEClientTransport : StreamableHTTPClientTransport;
    return new Kind(new URL(server.url ?? ''), { fetch: this.http.fetch, requestInit: { headers: server.headers } });
  }

  /** After a fault, gives the server up unless it can still list its tools. The newest protocol has no ping. */
  private check(): void {
    const { runtime, server } = this.wanted;
    if (!this.isOpen() || runtime.clock.now() - this.checkedAt < SECOND) return;
    this.checkedAt = runtime.clock.now();
    this.list(server.connect_timeout * SECOND).catch((error: unknown) => this.end(explain(error)));
  }

  private async list(timeout: number): Promise<void> {
    const { tools } = await this.client.listTools(undefined, { cacheMode: 'refresh', timeout });
    // A closed client answers with an empty list.
    if (this.isOpen()) this.wanted.onTools(tools);
  }

  async call(name: string, args: Arguments, signal: AbortSignal): Promise<CallToolResult> {
    const { timeout } = this.wanted.server;
    try {
      return await this.client.callTool({ name, arguments: args }, { signal, timeout: timeout * SECOND });
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof ProtocolError) throw error;
      const status = httpStatusOf(error);
      if (this.transport?.sessionId && (status === 400 || status === 404)) {
        this.end('forgot the session');
        throw new SessionExpired('The server forgot the session, and did not run the call.');
      }
      this.check();
      const isLate = error instanceof SdkError && error.code === SdkErrorCode.RequestTimeout;
      const cause = isLate ? `timed out after ${timeout} s` : this.isOpen() ? explain(error) : await this.ended;
      throw new UserError(`The call failed, and may or may not have taken effect. Its server: ${cause}`);
    }
  }

  private async release(): Promise<string> {
    const { transport, ending, wanted } = this;
    if (transport instanceof StreamableHTTPClientTransport) {
      await Promise.race([
        transport.terminateSession().catch(() => {}),
        setTimeout(FAREWELL_MS, undefined, { ref: false }),
      ]);
    }
    // The transport is closed for itself too: the client does not hold it until the protocol is agreed.
    await Promise.allSettled([this.client.close(), transport?.close(), this.http?.close()]);
    const clean = (text: string): string => oneLine(wanted.runtime.redact(text));
    if (!(transport instanceof ServerProcess)) return shorten(clean(ending.signal.reason), 300);
    const lastWords = clean(transport.stderr.replace(/^(\s+at |Node\.js v).*$/gm, ''))
      .slice(-300)
      .toWellFormed();
    return shorten(clean(transport.failure ?? ending.signal.reason), 300) + (lastWords && ` (stderr: ${lastWords})`);
  }
}

/** Connects in the first way that the server takes. Throws a UserError with the cause, having left nothing running. */
export async function connect(wanted: Wanted): Promise<Connection> {
  const { runtime, server, signal } = wanted;
  const settled = new AbortController();
  let session: Session | undefined;
  let isLate = false;
  void runtime.clock.sleep(server.connect_timeout * SECOND, settled.signal).then(() => {
    isLate = !settled.signal.aborted;
    if (isLate) session?.end(`gave no answer in ${server.connect_timeout} s`);
  });
  let firstRefusal: string | undefined;
  try {
    for (const way of waysToConnect(server)) {
      if (signal.aborted || isLate) break;
      session = new Session(wanted, way);
      try {
        await session.open();
        return session;
      } catch (error) {
        session.end(explain(error));
        const cause = await session.ended;
        if (!isWrongWay(error)) throw new UserError(cause);
        firstRefusal ??= cause;
      }
    }
    throw new UserError(firstRefusal ?? 'was closed');
  } finally {
    settled.abort();
  }
}
