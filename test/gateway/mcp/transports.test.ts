import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { serve } from '../../support/http.ts';
import { until } from '../../support/wait.ts';
import { ended, startGateway } from '../support.ts';
import { AUTHORIZED, connectClient, projectHome } from './support.ts';

const ROOT = resolve(import.meta.dirname, '../../..');
const message = (method: string, params: object = {}, id = 1) => JSON.stringify({ jsonrpc: '2.0', id, method, params });
const INITIALIZE = message('initialize', {
  protocolVersion: '2025-06-18',
  capabilities: {},
  clientInfo: { name: 'raw', version: '1' },
});

/** Unlike `fetch`, this can set Host. */
function send(url: string, body: string, more: object = {}, method = 'POST') {
  const headers = {
    ...AUTHORIZED,
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    ...more,
  };
  return new Promise<{ status: number; session: string; body: string }>((done, fail) => {
    request(`${url}/mcp`, { method, headers, agent: false }, async (response) =>
      done({ status: response.statusCode, session: response.headers['mcp-session-id'], body: await text(response) }),
    )
      .on('error', fail)
      .end(body);
  });
}

describe('/mcp', () => {
  it('checks the token, Origin and Host', async () => {
    const { url } = await startGateway(projectHome({}, { allowed_hosts: ['Tunnel.example:8443'] }));
    for (const [headers, status] of [
      [{}, 200],
      [{ authorization: '' }, 401],
      [{ authorization: 'Bearer wrong' }, 401],
      [{ origin: 'http://localhost:6274' }, 200],
      [{ origin: 'https://other.example' }, 403],
      [{ origin: 'null' }, 403],
      [{ host: 'localhost.other.example' }, 403],
      [{ host: 'tunnel.example', origin: 'https://tunnel.example' }, 200],
    ])
      expect([headers, (await send(url, INITIALIZE, headers)).status]).toEqual([headers, status]);
    expect((await send(url, INITIALIZE, { host: 'other.example' })).body).toContain('gateway.allowed_hosts');
  });

  it('answers bad requests with the status that fits', async () => {
    const { url } = await startGateway(projectHome());
    expect(await send(url, '{')).toMatchObject({ status: 400, body: expect.stringContaining('-32700') });
    for (const body of ['null', '[]', '{}']) expect((await send(url, body)).status).toBe(400);
    expect((await send(url, '', { 'content-length': 2_000_000 })).status).toBe(413);
    expect((await send(url, INITIALIZE, { 'content-type': 'text/plain' })).status).toBe(415);
    expect((await send(url, '', {}, 'GET')).status).toBe(405);
    expect((await send(url, message('tools/list'))).body).toContain('manage_file');
  });

  it('ends a session when asked or when it is the longest idle of too many, but never a busy one', async () => {
    const { url, home } = await startGateway(projectHome());
    const open = async () => ({ 'mcp-session-id': (await send(url, INITIALIZE)).session });
    const ping = async (session: object) => (await send(url, message('ping'), session)).status;
    const [busy, idle] = [await open(), await open()];
    const call = send(
      url,
      message('tools/call', { name: 'execute_command', arguments: { command: 'linger' } }, 7),
      busy,
    );
    const pids = await home.lingering();
    expect(await ping(idle)).toBe(200);
    for (let count = 0; count < 199; count++) await open();
    expect([await ping(idle), await ping(busy)]).toEqual([404, 200]);

    await send(
      url,
      JSON.stringify({ jsonrpc: '2.0', method: 'notifications/cancelled', params: { requestId: 7 } }),
      busy,
    );
    await Promise.all([call, ended(pids)]);
    expect([(await send(url, '', busy, 'DELETE')).status, await ping(busy)]).toEqual([200, 404]);
  });

  it("ends an older client's command when that client goes away", async () => {
    const { url, home } = await startGateway(projectHome());
    const { client, run } = await connectClient('1.x', url);
    const running = run('linger', { timeout: 0 }).catch(() => {});
    const pids = await home.lingering();
    await client.close();
    await Promise.all([running, ended(pids)]);
  });

  it('passes the conformance scenarios that docs/mcp.md lists', async () => {
    const { url, home } = await startGateway(projectHome());
    // The runner cannot send a token.
    const proxy = await serve((incoming, outgoing) => {
      const options = { method: incoming.method, headers: { ...incoming.headers, ...AUTHORIZED } };
      const forwarded = request(`${url}/mcp`, options, (answer) =>
        answer.on('error', () => {}).pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
      );
      incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
    });
    onTestFinished(proxy.close);
    // It imports fs.globSync, which Node 20 lacks, for a command that is not used here.
    home.write('fs.mjs', "export * from 'node:fs'; export const globSync = undefined;");
    home.write(
      'hooks.mjs',
      `export const resolve = (name, context, next) =>
        next(name === 'fs' && context.parentURL.includes('/conformance/') ? new URL('fs.mjs', import.meta.url).href : name);`,
    );
    const preload = home.write(
      'preload.mjs',
      "(await import('node:module')).register('./hooks.mjs', import.meta.url);",
    );
    const runner = resolve(ROOT, 'node_modules/@modelcontextprotocol/conformance/dist/index.js');
    const report = await new Promise<string>((done) => {
      const args = ['--import', preload, runner, 'server', '--url', `${proxy.url}/mcp`];
      const child = execFile(process.execPath, args, { cwd: home.dir }, (_, stdout, stderr) => done(stdout + stderr));
      onTestFinished(() => void child.kill());
    });
    const passed = [...report.matchAll(/([\w-]+): [1-9]\d* passed, 0 failed/g)].map(([, name]) => name);
    const page = readFileSync(resolve(ROOT, 'docs/mcp.md'), 'utf8');
    const listed = [...page.matchAll(/^\| `([\w-]+)` +\| passes/gm)].map(([, name]) => name);
    expect(passed.sort(), report).toEqual(listed.sort());
    expect(listed).toContain('server-initialize');
  });
});

describe('conure mcp', () => {
  it.each(['the end of input', 'SIGTERM'])('prints only protocol, and leaves no command after %s', async (ending) => {
    const home = projectHome({}, { plugins: ['plugin.mjs'] });
    home.write(
      'plugin.mjs',
      "console.log('loaded'); setInterval(() => {}, 1000); export const onStart = () => console.info('a run');",
    );
    const { child, output, exited } = home.start(['mcp']);
    const call = message(
      'tools/call',
      { name: 'execute_command', arguments: { command: 'linger', background: true } },
      2,
    );
    child.stdin.write(`${INITIALIZE}\r\nnot JSON\n${call}\n`);
    const pids = await home.lingering();
    await until(() => output.stdout.includes('is running'));
    if (ending === 'SIGTERM') child.kill('SIGTERM');
    else child.stdin.end();
    expect(await exited).toBe(0);
    await ended(pids);
    expect(
      output.stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).id),
    ).toEqual([1, 2]);
    expect(output.stderr).toMatch(/loaded.*a run/s);
  });

  it('names a missing config on standard error', async () => {
    const result = await projectHome().run(['mcp', '--config', 'missing.yaml']);
    expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining('missing.yaml') });
  });
});
