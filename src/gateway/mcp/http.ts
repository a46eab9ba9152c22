import {
  createMcpHandler,
  isInitializeRequest,
  isLegacyRequest,
  isSpecType,
  localhostAllowedHostnames,
  type McpHttpHandler,
  validateHostHeader,
  validateOriginHeader,
  WebStandardStreamableHTTPServerTransport,
} from '@modelcontextprotocol/server';
import { randomId } from '../../util/secret.ts';
import type { Gateway } from '../server/gateway.ts';
import { Directories } from './directories.ts';
import { McpService } from './server.ts';

interface Session {
  transport: WebStandardStreamableHTTPServerTransport;
  /** Requests whose answers are still being sent. */
  open: number;
}

const MAX_SESSIONS = 200;

function failure(status: number, message: string, code = -32_000): Response {
  const headers = status === 405 ? { allow: 'POST, DELETE' } : undefined;
  return Response.json({ jsonrpc: '2.0', id: null, error: { code, message } }, { status, headers });
}

/**
 * Streamable HTTP. The current revision is served request by request. An older client gets a session, without which
 * it could neither be asked a question nor cancel a call.
 */
export class McpEndpoint {
  private readonly service: McpService;
  private readonly stateless: McpHttpHandler;
  private readonly hosts: string[];
  /** The least recently used comes first. */
  private readonly sessions = new Map<string, Session>();

  constructor(
    private readonly gateway: Gateway,
    private readonly directories: Directories,
  ) {
    const { config, log } = gateway.runtime;
    const { host, allowed_hosts } = config.gateway;
    const own = ['0.0.0.0', '::'].includes(host) ? [] : [host.includes(':') ? `[${host}]` : host];
    this.hosts = [...localhostAllowedHostnames(), ...own, ...allowed_hosts.map((name) => name.replace(/:\d+$/, ''))];
    this.service = new McpService(gateway);
    this.stateless = createMcpHandler(
      ({ authInfo }) => this.service.createServer({ peer: authInfo?.clientId ?? '', directories }),
      { onerror: ({ message }) => log.debug('An MCP request failed', { error: message }) },
    );
  }

  /** The token has been checked. The request's signal must abort once its connection is done with. */
  async serve(request: Request, body: string, peer: string): Promise<Response> {
    const { headers, method } = request;
    const refused = [
      validateHostHeader(headers.get('host'), this.hosts),
      validateOriginHeader(headers.get('origin'), this.hosts),
    ].find((check) => !check.ok);
    if (refused) return failure(403, `${refused.message}. If that name is yours, add it to gateway.allowed_hosts.`);
    if (method !== 'POST' && method !== 'DELETE') return failure(405, 'This server sends nothing unasked. Use POST.');

    let parsedBody: unknown;
    try {
      if (method === 'POST') parsedBody = JSON.parse(body);
    } catch {
      return failure(400, 'The body is not valid JSON.', -32_700);
    }
    if (await isLegacyRequest(request, parsedBody)) {
      const id = headers.get('mcp-session-id');
      if (isInitializeRequest(parsedBody)) return this.openSession(request, parsedBody, peer);
      if (id) return this.continueSession(id, request, parsedBody);
    }
    return this.stateless.fetch(request, { parsedBody, authInfo: { clientId: peer, token: '', scopes: [] } });
  }

  private async openSession(request: Request, parsedBody: unknown, peer: string): Promise<Response> {
    // Few clients say goodbye, so room is made when it is needed.
    if (this.sessions.size >= MAX_SESSIONS) {
      const idle = [...this.sessions.values()].find(({ open }) => open === 0);
      if (!idle) return failure(429, `${MAX_SESSIONS} sessions are busy already; try again shortly.`);
      await idle.transport.close();
    }
    const id = randomId(16);
    const transport = new WebStandardStreamableHTTPServerTransport({
      sessionIdGenerator: () => id,
      onsessioninitialized: () => void this.sessions.set(id, { transport, open: 0 }),
    });
    transport.onclose = (): void => void this.sessions.delete(id);
    const directories = new Directories(this.gateway, this.directories);
    await this.service.createServer({ peer, directories }).connect(transport);
    return transport.handleRequest(request, { parsedBody });
  }

  private async continueSession(id: string, request: Request, parsedBody: unknown): Promise<Response> {
    const session = this.sessions.get(id);
    if (!session) return failure(404, 'That session has ended. Start a new one with initialize.', -32_001);
    this.sessions.delete(id);
    this.sessions.set(id, session);
    if (!request.signal.aborted) session.open += 1;
    request.signal.addEventListener('abort', () => void session.open--);
    const response = await session.transport.handleRequest(request, { parsedBody });
    // A cancelled call gets no answer, so nothing else would end its stream.
    const cancelled = isSpecType.CancelledNotification(parsedBody) ? parsedBody.params.requestId : undefined;
    if (cancelled !== undefined) session.transport.closeSSEStream(cancelled);
    return response;
  }
}
