import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { type Context, Hono } from 'hono';
import { streamSSE } from 'hono/streaming';
import { SECOND } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import { isSameSecret } from '../../util/secret.ts';
import { readAtMost } from '../../util/stream.ts';
import { Directories } from '../mcp/directories.ts';
import type { McpEndpoint } from '../mcp/http.ts';
import { APPROVER_HEADER, type GatewayRequest, MAX_BODY_BYTES } from '../protocol.ts';
import type { Caller, Gateway } from './gateway.ts';
import { Refusal } from './refusal.ts';
import {
  answerBody,
  check,
  checkRequest,
  denialBody,
  directoryBody,
  parseFields,
  questionBody,
  signalBody,
  stdinBody,
} from './requests.ts';

export interface Tokens {
  token: string;
  approverToken?: string;
}

type Env = { Bindings: HttpBindings; Variables: { caller: Caller & { signal: AbortSignal } } };
type Send = (message: { event: string; id?: number; data: unknown }) => Promise<void>;

const HEARTBEAT_MS = 15 * SECOND;

async function readBody({ env: { incoming } }: Context<Env>): Promise<string> {
  const mayFit = !(Number(incoming.headers['content-length']) > MAX_BODY_BYTES);
  const body = mayFit && (await readAtMost(incoming.iterator({ destroyOnReturn: false }), MAX_BODY_BYTES));
  if (!body) throw new Refusal(413, `request body too large: the limit is ${MAX_BODY_BYTES} bytes`);
  return body.toString();
}

async function readFields(c: Context<Env>): Promise<Record<string, unknown>> {
  return parseFields(await readBody(c));
}

async function readRequest(c: Context<Env>, directories: Directories): Promise<GatewayRequest> {
  const request = checkRequest(await readFields(c));
  // No other client may move the folder that the bot's commands start in.
  if ('script' in request || c.var.caller.approver) return request;
  return { ...request, cwd: directories.cwdFor(request.bridge, request.cwd) };
}

/** Server-sent events. `send` waits for a slow reader; comments keep a quiet stream open through proxies. */
function serveEvents(c: Context<Env>, produce: (send: Send) => Promise<void>): Response {
  return streamSSE(c, async (stream) => {
    const heartbeat = setInterval(() => c.env.outgoing.writableNeedDrain || stream.write(':\n\n'), HEARTBEAT_MS);
    const send: Send = ({ event, id, data }) =>
      stream.writeSSE({ event, id: id?.toString(), data: JSON.stringify(data) });
    await produce(send).finally(() => clearInterval(heartbeat));
  });
}

export function createRoutes(gateway: Gateway, { token, approverToken }: Tokens): Hono<Env> {
  const { approvals, executions, grants } = gateway;
  const app = new Hono<Env>();
  const directories = new Directories(gateway);
  let mcp: Promise<McpEndpoint> | undefined;

  app.onError((error, c) => {
    if (error instanceof Refusal) return c.json({ error: error.message }, error.status);
    gateway.runtime.log.error('A gateway request failed', { path: c.req.path, error: messageOf(error) });
    return c.json({ error: gateway.runtime.redact(messageOf(error)) }, 500);
  });
  app.notFound((c) => c.json({ error: `no route ${c.req.method} ${c.req.path}` }, 404));

  app.get('/health', (c) => c.json({ status: 'ok', bridges: Object.keys(gateway.policy.bridges) }));

  app.use(async (c, next) => {
    const given = /^Bearer +(.+)$/i.exec(c.req.header('authorization') ?? '')?.[1] ?? '';
    if (!isSameSecret(given, token)) throw new Refusal(401, 'unauthorized: the token is missing or wrong');
    const claim = c.req.header(APPROVER_HEADER);
    const approver = claim !== undefined && approverToken !== undefined && isSameSecret(claim, approverToken);
    if (claim !== undefined && !approver) throw new Refusal(401, 'unauthorized: the approver token is wrong');
    const { incoming, outgoing } = c.env;
    const gone = new AbortController();
    // With no reason given, an error and its stack would be made for every request that went well.
    outgoing.once('close', () => gone.abort(outgoing.writableFinished ? null : undefined));
    c.set('caller', {
      name: `${approver ? 'approver' : 'client'} ${incoming.socket.remoteAddress}`,
      approver,
      signal: gone.signal,
    });
    await next();
  });

  app.get('/permissions', (c) => c.json({ bridges: gateway.policy.bridges }));
  app.post('/decide', async (c) => c.json(await gateway.decide(await readRequest(c, directories), c.var.caller)));
  app.post('/execute', async (c) => {
    const request = await readRequest(c, directories);
    const { execution, result } = await gateway.start(request, c.var.caller);
    if (request.background) return c.json(execution.info, 202);
    // Making a Response, only to have it read again, would be a tenth of what a call adds to its program.
    const body = JSON.stringify(await result);
    c.env.outgoing.setHeader('content-type', 'application/json').end(body);
    return RESPONSE_ALREADY_SENT;
  });

  app.get('/cwd', (c) => c.json(directories.current(c.req.query('bridge'))));
  app.post('/cd', async (c) => {
    const { bridge, path } = check(directoryBody, await readFields(c));
    return c.json(directories.change(bridge, path));
  });
  app.post('/questions', async (c) => {
    const { requester, ...question } = check(questionBody, await readFields(c));
    const { name, signal } = c.var.caller;
    const answer = await approvals.ask({ ...question, action: 'confirm' }, `${name} (says: ${requester})`, signal);
    return c.json({ answer });
  });
  app.all('/mcp', async (c) => {
    const body = await readBody(c);
    mcp ??= import('../mcp/http.ts').then(({ McpEndpoint }) => new McpEndpoint(gateway, directories));
    const { url, method, headers } = c.req.raw;
    const request = new Request(url, { method, headers: [...headers], signal: c.var.caller.signal });
    return (await mcp).serve(request, body, c.env.incoming.socket.remoteAddress ?? '');
  });

  app.get('/executions/:id', (c) => c.json(executions.get(c.req.param('id')).info));
  app.get('/executions/:id/stream', (c) => {
    const execution = executions.get(c.req.param('id'));
    const offset = c.req.header('last-event-id') || '0';
    if (!/^\d{1,15}$/.test(offset)) throw new Refusal(400, 'Last-Event-ID must be the id of an output event');
    return serveEvents(c, async (send) => {
      for await (const event of execution.events(Number(offset), c.var.caller.signal)) await send(event);
    });
  });
  app.post('/executions/:id/signal', async (c) => {
    executions.get(c.req.param('id')).signal(check(signalBody, await readFields(c)).signal);
    return c.json({ status: 'ok' });
  });
  app.post('/executions/:id/stdin', async (c) => {
    const { data, end } = check(stdinBody, await readFields(c));
    executions.get(c.req.param('id')).write(data, end);
    return c.json({ status: 'ok' });
  });

  for (const path of ['/grants/*', '/sessions/*', '/approvals/*', '/denials']) {
    app.use(path, async (c, next) => {
      if (!c.var.caller.approver) throw new Refusal(403, 'this takes the approver token (gateway.approver_token)');
      await next();
    });
  }
  app.post('/denials', async (c) => {
    const { denied_by, ...request } = check(denialBody, await readFields(c));
    await gateway.recordDenial(checkRequest(request), c.var.caller, denied_by);
    return c.json({ status: 'ok' });
  });
  app.get('/grants', async (c) => c.json({ grants: await grants.list() }));
  app.delete('/grants/:id', async (c) => c.json({ revoked: await grants.revoke({ id: c.req.param('id') }) }));
  app.delete('/sessions/:session', async (c) =>
    c.json({ revoked: await grants.revoke({ session: c.req.param('session') }) }),
  );
  app.get('/approvals', (c) => c.json({ pending: approvals.pending }));
  app.get('/approvals/stream', (c) =>
    serveEvents(c, async (send) => {
      const { signal } = c.var.caller;
      const leave = approvals.attend('approver', (pending) => void send({ event: 'pending', data: pending }));
      if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
      leave();
    }),
  );
  app.post('/approvals/:id', async (c) => {
    if (!approvals.answer(c.req.param('id'), check(answerBody, await readFields(c))))
      throw new Refusal(404, 'that request no longer waits');
    return c.json({ status: 'ok' });
  });
  return app;
}
