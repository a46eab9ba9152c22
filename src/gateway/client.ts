import { Agent, type ClientRequest, type IncomingMessage, request as requestHttp } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { codeOf, messageOf } from '../util/errors.ts';
import { isRecord, parseJson } from '../util/json.ts';
import {
  type Answer,
  APPROVER_HEADER,
  type Decision,
  type ExecutionEvent,
  type ExecutionInfo,
  type GatewayRequest,
  type Grant,
  type PendingApproval,
  type Question,
  type RunResult,
  type Signal,
} from './protocol.ts';

interface GatewayAddress {
  url: string;
  token?: string;
  approverToken?: string;
}

/** `status` is absent when no answer came. */
interface Failure {
  ok: false;
  error: string;
  status?: number;
}

type Outcome<Fields = object> = ({ ok: true; error?: undefined } & Fields) | Failure;

/** With `error` set, the command was refused or its outcome is unknown, and `returncode` is -1. */
export type ExecuteResult = Pick<RunResult, 'stdout' | 'stderr' | 'returncode'> &
  Partial<Omit<RunResult, 'status'>> & { error?: string; status?: number };

interface Call {
  body?: object;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** How long the connection may be silent; 0 is no limit. */
  waitSeconds?: number;
}

const GRACE_SECONDS = 10;
/** Streams carry a heartbeat every 15 s. */
const STREAM_SILENCE_SECONDS = 60;
/** Below the 5 s after which many servers drop an idle connection, so that no command is sent down a closing one. */
const IDLE_MS = 4000;
const UNREACHABLE = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH'];

/** Talks to a Conure gateway, or to CianaParrot's for `health` and `execute` with `cmd`. No method throws. */
export class GatewayClient {
  private agent?: Agent;

  constructor(private readonly address: GatewayAddress) {}

  async health(): Promise<Outcome<{ bridges: string[] }>> {
    const reply = await this.call<{ bridges?: unknown }>('GET', '/health');
    if (!reply.ok) return reply;
    return Array.isArray(reply.bridges) ? { ok: true, bridges: reply.bridges.map(String) } : this.notAGateway();
  }

  /** What would happen to a request. Nothing runs. */
  decide(request: GatewayRequest, signal?: AbortSignal): Promise<Outcome<Decision>> {
    return this.call('POST', '/decide', { body: request, signal, waitSeconds: 3 * GRACE_SECONDS });
  }

  /** Records that a question about `request` got no yes. It takes the approver token. */
  deny(request: GatewayRequest, by: string): Promise<Outcome> {
    return this.call('POST', '/denials', { body: { ...request, denied_by: by } });
  }

  /** Runs a command to its end. When `signal` aborts, the gateway kills it. */
  async execute(request: GatewayRequest, signal?: AbortSignal): Promise<ExecuteResult> {
    const waitSeconds = request.timeout ? request.timeout + GRACE_SECONDS : 0;
    const reply = await this.call<Partial<RunResult>>('POST', '/execute', { body: request, signal, waitSeconds });
    if (reply.ok && typeof reply.returncode === 'number') {
      const { ok: _, status: __, ...result } = reply;
      return {
        ...result,
        stdout: String(reply.stdout ?? ''),
        stderr: String(reply.stderr ?? ''),
        returncode: reply.returncode,
      };
    }
    const { error, status } = reply.ok ? this.notAGateway() : reply;
    return { stdout: '', stderr: '', returncode: -1, error, status };
  }

  /** Starts a command in the background. It runs on until it ends, is signalled, or the gateway stops. */
  start(request: GatewayRequest, signal?: AbortSignal): Promise<Outcome<ExecutionInfo>> {
    return this.call('POST', '/execute', { body: { ...request, background: true }, signal, waitSeconds: 0 });
  }

  /** A run's events from its start, or `after` an output event's id. The last is `exit` or `error`. */
  async *stream(
    id: string,
    { after = 0, signal }: { after?: number; signal?: AbortSignal } = {},
  ): AsyncGenerator<ExecutionEvent> {
    const headers = { 'last-event-id': String(after) };
    for await (const event of this.events<ExecutionEvent>(`/executions/${encode(id)}/stream`, { headers, signal })) {
      yield event;
      if (event.event === 'exit') return;
    }
  }

  signal(id: string, signal: Signal = 'SIGTERM'): Promise<Outcome> {
    return this.call('POST', `/executions/${encode(id)}/signal`, { body: { signal } });
  }

  stdin(id: string, input: { data?: string; end?: boolean }): Promise<Outcome> {
    return this.call('POST', `/executions/${encode(id)}/stdin`, { body: input });
  }

  grants(): Promise<Outcome<{ grants: Grant[] }>> {
    return this.call('GET', '/grants');
  }

  revoke(grantId: string): Promise<Outcome<{ revoked: number }>> {
    return this.call('DELETE', `/grants/${encode(grantId)}`);
  }

  endSession(session: string): Promise<Outcome<{ revoked: number }>> {
    return this.call('DELETE', `/sessions/${encode(session)}`);
  }

  /** Makes this client the one who is asked. It gets the whole list at every change, and `error` at the end. */
  watchApprovals(signal?: AbortSignal): AsyncGenerator<{ event: 'pending'; data: PendingApproval[] } | StreamError> {
    return this.events('/approvals/stream', { signal });
  }

  answer(approvalId: string, answer: Answer): Promise<Outcome> {
    return this.call('POST', `/approvals/${encode(approvalId)}`, { body: answer });
  }

  /** Has the gateway's console or approver asked. Nothing runs there. With nobody to ask, there is no `answer`. */
  ask(question: Question, signal?: AbortSignal): Promise<Outcome<{ answer?: Answer }>> {
    return this.call('POST', '/questions', { body: question, signal, waitSeconds: 0 });
  }

  close(): void {
    this.agent?.destroy();
  }

  private async call<Fields>(method: string, path: string, call: Call = {}): Promise<Outcome<Fields>> {
    try {
      return await this.readReply(await this.send(method, path, call));
    } catch (error) {
      return this.explain(error, call.signal);
    }
  }

  private async *events<Event>(path: string, call: Call): AsyncGenerator<Event | StreamError> {
    let response: IncomingMessage | undefined;
    let error = 'The gateway closed the stream.';
    try {
      response = await this.send('GET', path, { ...call, waitSeconds: STREAM_SILENCE_SECONDS });
      if (response.statusCode !== 200)
        return yield { event: 'error', data: { error: (await this.readReply(response)).error ?? error } };
      let rest = '';
      for await (const chunk of response.setEncoding('utf8')) {
        const blocks = (rest + chunk).split('\n\n');
        rest = blocks.pop() ?? '';
        for (const block of blocks) {
          const { event, id, data } = Object.fromEntries(
            block.split('\n').map((line) => /^(\w*): ?(.*)/s.exec(line)?.slice(1) ?? []),
          );
          if (event) yield { event, ...(id && { id: Number(id) }), data: JSON.parse(data) };
          if (event === 'error') return;
        }
      }
    } catch (cause) {
      error = this.explain(cause, call.signal).error;
    } finally {
      response?.destroy();
    }
    yield { event: 'error', data: { error } };
  }

  private async send(
    method: string,
    path: string,
    { body, headers, signal, waitSeconds = GRACE_SECONDS }: Call,
  ): Promise<IncomingMessage> {
    const { url, token, approverToken } = this.address;
    const target = new URL(url.replace(/\/+$/, '') + path);
    const transport = target.protocol === 'https:' ? await import('node:https') : { Agent, request: requestHttp };
    this.agent ??= new transport.Agent({ keepAlive: true, timeout: IDLE_MS });
    const payload = body && JSON.stringify(body);
    const allHeaders = {
      ...headers,
      ...(token && { authorization: `Bearer ${token}` }),
      ...(approverToken && { [APPROVER_HEADER]: approverToken }),
      ...(payload && { 'content-type': 'application/json', 'content-length': Buffer.byteLength(payload) }),
    };
    return new Promise((resolve, reject) => {
      const request: ClientRequest = transport.request(
        target,
        { method, headers: allHeaders, agent: this.agent, signal },
        resolve,
      );
      const giveUp = (): void => void request.destroy(Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' }));
      request.on('socket', (socket) => socket.setTimeout(Math.min(waitSeconds * 1000, 2 ** 31 - 1)));
      request.on('timeout', giveUp).on('error', reject).end(payload);
    });
  }

  private async readReply<Fields>(response: IncomingMessage): Promise<Outcome<Fields>> {
    const status = response.statusCode ?? 0;
    const fields = parseJson(await readText(response));
    if (status < 300)
      return isRecord(fields) ? { ...(fields as Fields), ok: true, error: undefined } : this.notAGateway();
    const said = isRecord(fields) && typeof fields.error === 'string' ? fields.error : undefined;
    const key = said?.includes('approver') ? 'approver_token' : 'token';
    const wrongToken = `Gateway authentication failed: wrong token. Set gateway.${key} to the one that the gateway uses.`;
    const error =
      status === 401
        ? wrongToken
        : status === 403 && said
          ? said
          : `The gateway answered HTTP ${status}${said ? `: ${said}` : '.'}`;
    return { ok: false, status, error };
  }

  private notAGateway(): Failure {
    return { ok: false, error: `What answers at ${this.address.url} is not a gateway. Check gateway.url.` };
  }

  private explain(cause: unknown, signal?: AbortSignal): Failure {
    const [code, { url }] = [codeOf(cause) ?? '', this.address];
    if (signal?.aborted) return { ok: false, error: 'The request was cancelled.' };
    if (code === 'ETIMEDOUT') return { ok: false, error: `The request to the gateway at ${url} timed out.` };
    if (UNREACHABLE.includes(code))
      return { ok: false, error: `The gateway is not running at ${url} (${code}). Start it with \`conure gateway\`.` };
    return {
      ok: false,
      error: `The connection to the gateway at ${url} failed: ${messageOf(cause)}. A command may have run.`,
    };
  }
}

type StreamError = Extract<ExecutionEvent, { event: 'error' }>;

const encode = (segment: string): string => encodeURIComponent(segment.toWellFormed());
