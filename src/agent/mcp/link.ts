import type { Runtime } from '../../runtime.ts';
import { abortable } from '../../util/abort.ts';
import { backoff, MINUTE, SECOND } from '../../util/clock.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { plural } from '../../util/text.ts';
import type { Tool } from '../tools/tool.ts';
import { type Connection, type ServerConfig, type ServerTool, SessionExpired } from './server.ts';

const LONGEST_WAIT_MS = 5 * MINUTE;
/** A connection lost sooner counts as a failed attempt, so that a server that keeps crashing is not started in a loop. */
const STEADY_MS = MINUTE;

/** Keeps one server connected, for all conversations, from its construction until `close`. */
export class ServerLink {
  /** The last known tools. They stay while the server is away, so that the model's request does not change. */
  tools: readonly Tool[] = [];
  /** Why it is not connected, once an attempt has failed. */
  cause?: string;
  /** Resolves when the latest attempt to connect is over. */
  attempt: Promise<void>;
  private connection?: Connection;
  /** Resolves when the latest attempt has failed or its connection is gone, and the wait for the next has begun. */
  private down: Promise<void> = Promise.resolve();
  private waiting = new AbortController();
  private failures = 0;
  private listing = '';
  private readonly closed = new AbortController();

  constructor(
    private readonly runtime: Runtime,
    readonly name: string,
    private readonly server: ServerConfig,
  ) {
    this.attempt = this.connect();
  }

  get status(): string {
    if (this.connection) return `connected, ${plural(this.tools.length, 'tool')}`;
    return this.cause ? `not connected: ${this.cause}` : 'connecting';
  }

  private async connect(): Promise<void> {
    const { runtime, server, name } = this;
    try {
      const [{ connect }, { adaptTools }] = await Promise.all([import('./connect.ts'), import('./adapt.ts')]);
      const onTools = (listed: ServerTool[]): void => {
        const listing = JSON.stringify(listed);
        if (listing !== this.listing) this.tools = adaptTools(name, server, listed, (...call) => this.call(...call));
        this.listing = listing;
      };
      this.connection = await connect({ runtime, server, onTools, signal: this.closed.signal });
      this.cause = undefined;
      runtime.log.info('MCP server connected', { server: name, tools: this.tools.length });
      const since = runtime.clock.now();
      this.down = this.connection.ended.then((cause) => {
        if (runtime.clock.now() - since >= STEADY_MS) this.failures = 0;
        this.retryLater(cause);
      });
    } catch (error) {
      this.retryLater(messageOf(error));
    }
  }

  private retryLater(cause: string): void {
    this.connection = undefined;
    if (this.closed.signal.aborted) return;
    if (cause !== this.cause) this.runtime.log.warn('MCP server not connected', { server: this.name, cause });
    this.cause = cause;
    const waiting = new AbortController();
    this.waiting = waiting;
    this.retry = (): void => {
      if (waiting.signal.aborted) return;
      waiting.abort();
      this.attempt = this.connect();
    };
    void this.runtime.clock.sleep(backoff(++this.failures, SECOND, LONGEST_WAIT_MS), waiting.signal).then(this.retry);
  }

  /** Starts the next attempt, if one is being waited for. */
  private retry = (): void => {};

  /** A call does not sit out the backoff: it tries to connect at once. */
  private async connected(signal: AbortSignal): Promise<Connection> {
    if (this.connection && !this.connection.isOpen()) await this.down;
    this.retry();
    await abortable(this.attempt, signal);
    if (this.connection) return this.connection;
    throw new UserError(`The call was not made. MCP server ${this.name} is ${this.status}`);
  }

  private readonly call: Connection['call'] = async (tool, args, signal) => {
    try {
      return await (await this.connected(signal)).call(tool, args, signal);
    } catch (error) {
      // Only a call that certainly did not run is sent again.
      if (!(error instanceof SessionExpired)) throw error;
      return (await this.connected(signal)).call(tool, args, signal);
    }
  };

  async close(): Promise<void> {
    this.closed.abort('was closed');
    this.waiting.abort();
    await this.attempt;
    await this.down;
  }
}
