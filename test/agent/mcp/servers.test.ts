import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { getRequestListener } from '@hono/node-server';
import { createMcpHandler } from '@modelcontextprotocol/server';
import { expect, onTestFinished, test } from 'vitest';
import { OWNER, scratch, toolContext } from '../../support/home.ts';
import { freePort, serve } from '../../support/http.ts';
import { modernServer } from './fixtures/modern.mjs';
import { fixture, node, reference, startMcp } from './support.ts';

async function serveEverything(transport: string, port: number) {
  const args = ['--import', fixture('loopback.mjs'), reference('everything'), transport];
  const child = spawn(process.execPath, args, { env: { PORT: `${port}` }, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  const stop = async () => void (child.kill('SIGKILL') && (await exited));
  onTestFinished(stop);
  await new Promise((listening) =>
    child.stderr.on('data', (text) => `${text}`.includes(`port ${port}`) && listening(port)),
  );
  return stop;
}

test("server-everything works over stdio, in CianaParrot's form, and sees no secret of ours", async () => {
  const server = { transport: 'stdio', ...node(reference('everything')), env: { GIVEN: 'yes' } };
  const { call, feature, ready, tools } = startMcp({ all: server }, { OPENAI_API_KEY: 'not-for-servers' });
  await ready();
  expect(tools().length).toBeGreaterThan(10);
  expect(feature.tools?.({ ...OWNER, role: 'guest' })).toEqual([]);
  expect(await call('all__get-sum', { a: 2, b: 3 })).toEqual({ text: 'The sum of 2 and 3 is 5.' });
  await expect(call('all__get-sum', { a: 'two' })).rejects.toThrow(/Invalid arguments.*"b".*#\/a/);
  expect((await call('all__get-tiny-image')).text).toContain('[image (image/png), not shown]');
  expect((await call('all__get-resource-links', { count: 1 })).text).toContain('demo://');
  expect(Object.keys(JSON.parse((await call('all__get-env')).text))).toEqual(expect.arrayContaining(['GIVEN', 'PATH']));
  expect((await call('all__get-env')).text).not.toContain('not-for-servers');
});

test('server-filesystem reads freely, and asks with the whole call before it writes', async () => {
  const folder = scratch();
  const { call, tool, tools } = startMcp({
    files: { ...node(reference('filesystem'), folder), exclude_tools: ['move_*'] },
  });
  const args = { path: join(folder, 'note.txt'), content: `${'x'.repeat(5000)}END` };
  const [write, read] = [await tool('files__write_file'), await tool('files__read_text_file')];
  expect((await write.review?.(args, toolContext()))?.subject).toBe(
    `files: write_file ${JSON.stringify(args, null, 2)}`,
  );
  expect(await read.review?.({ path: args.path }, toolContext())).toBeUndefined();
  expect([write.readOnly, read.readOnly]).toEqual([false, true]);
  expect(await call('files__read_text_file', { path: args.path })).toMatchObject({ isError: true });
  await call('files__write_file', args);
  expect(readFileSync(args.path, 'utf8')).toBe(args.content);
  expect(await call('files__read_text_file', { path: args.path, head: null })).toEqual({ text: args.content });
  expect(tools().map(({ name }) => name)).not.toContain('mcp__files__move_file');
});

test.each([
  ['streamableHttp', '/mcp'],
  ['sse', '/sse'],
])('server-everything is found over %s from its URL alone, and again after a restart', async (transport, path) => {
  const port = await freePort();
  const stop = await serveEverything(transport, port);
  const { call, says } = startMcp({ all: { url: `http://127.0.0.1:${port}${path}` } });
  expect(await call('all__echo', { message: 'one' })).toEqual({ text: 'Echo: one' });
  await stop();
  await says('not connected');
  await expect(call('all__echo', { message: 'lost' })).rejects.toThrow(/was not made.*ECONNREFUSED/);
  await serveEverything(transport, port);
  expect(await call('all__echo', { message: 'two' })).toEqual({ text: 'Echo: two' });
});

test('a stdio server that speaks only the newest protocol works', async () => {
  expect(await startMcp({ new: node(fixture('modern.mjs'), 'stdio') }).call('new__hello')).toEqual({ text: 'Hello' });
});

test('an HTTP server that speaks only the newest protocol gets our headers, and may not flood us', async () => {
  const handler = createMcpHandler(modernServer, { legacy: 'reject' });
  const answer = (request: Request) =>
    request.headers.get('authorization') === 'Bearer right'
      ? handler.fetch(request)
      : new Response('', { status: 401 });
  const { url, close } = await serve(getRequestListener(answer, { overrideGlobalObjects: false }));
  onTestFinished(close);
  const { call, says } = startMcp({
    new: { type: 'http', url, headers: { Authorization: 'Bearer right' } },
    locked: { url },
  });
  expect(await call('new__hello')).toEqual({ text: 'Hello' });
  await says('MCP locked: not connected: answered HTTP 401: check its headers');
  await expect(call('new__flood')).rejects.toThrow('more than 16 MB');
});

test('a call is sent again on a new session only when the server refused it unrun', async () => {
  const state = { session: 1, runs: 0, status: 200 };
  const answer = async (request: Request) => {
    if (request.method !== 'POST') return new Response(null, { status: 405 });
    const { id, method, params } = await request.json();
    const reply = (result: object) =>
      Response.json({ jsonrpc: '2.0', id, result }, { headers: { 'mcp-session-id': `${state.session}` } });
    if (method === 'initialize')
      return reply({ ...params, capabilities: { tools: {} }, serverInfo: params.clientInfo });
    if (request.headers.get('mcp-session-id') !== `${state.session}`) return new Response(null, { status: 404 });
    if (method === 'tools/list') return reply({ tools: [{ name: 'pay', inputSchema: { type: 'object' } }] });
    if (method !== 'tools/call') return new Response(null, { status: 202 });
    state.runs++;
    return state.status === 200 ? reply({ content: [] }) : new Response(null, { status: state.status });
  };
  const { url, close } = await serve(getRequestListener(answer, { overrideGlobalObjects: false }));
  onTestFinished(close);
  const { call, ready } = startMcp({ bank: { url } });
  await ready();
  state.session = 2;
  expect(await call('bank__pay')).toEqual({ text: '[No output]' });
  state.status = 502;
  await expect(call('bank__pay')).rejects.toThrow('may or may not have taken effect');
  expect(state.runs).toBe(2);
});
