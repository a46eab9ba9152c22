import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import { checkMcpServers } from '../../../src/agent/mcp/index.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome, scratch } from '../../support/home.ts';
import { serve } from '../../support/http.ts';
import { until } from '../../support/wait.ts';
import { faulty, isAlive, node, startMcp } from './support.ts';

test('one bad server blocks neither the start nor a good server, and status names it', async () => {
  const mute = faulty('mute');
  const servers = { mute: mute.config, stuck: faulty('plain', { timeout: 0.05 }).config, good: faulty().config };
  const { call, clock, ready, says, status } = startMcp(servers);
  await expect(call('stuck__hang')).rejects.toThrow('timed out after 0.05 s');
  expect((await call('good__pid')).text).toMatch(/^\d+$/);
  expect(await status()).toBe('MCP mute: connecting\nMCP stuck: connected, 5 tools\nMCP good: connected, 5 tools');
  await until(() => mute.pids().length);
  clock.advance(5000);
  await ready();
  clock.advance(55_000);
  await says('MCP mute: not connected: gave no answer in 60 s');
  expect(mute.pids().filter(isAlive)).toEqual([]);
});

test.each(['http', 'sse'])('closing does not wait for a silent %s server', async (transport) => {
  const { url, close, server } = await serve(() => {});
  onTestFinished(close);
  const { feature } = startMcp({ silent: { url, transport } });
  const [request] = await once(server, 'request');
  await feature.close();
  await until(() => request.socket.destroyed);
});

test("server processes do not pile up, and a launcher's stubborn child does not outlive the stop", async () => {
  const { config, pids } = faulty('launcher');
  const { call, feature } = startMcp({ launched: config });
  for (let session = 0; session < 20; session++) await call('launched__pid', {}, { threadId: `s${session}` });
  expect(pids().filter(isAlive)).toHaveLength(2);
  process.kill(pids()[0], 'SIGKILL');
  await until(() => !pids().some(isAlive), 'the orphan to be ended');
  await call('launched__pid');
  expect(pids().filter(isAlive)).toEqual(pids().slice(2, 4));
  await feature.close();
  await until(() => !pids().some(isAlive), 'the last server to be ended');
});

test('no server outlives a SIGKILL', async () => {
  const { config, pids } = faulty('launcher');
  const outfile = join(scratch(), 'host.cjs');
  const contents = `import { ServerProcess } from './src/agent/mcp/server-process.ts';
    new ServerProcess(${JSON.stringify({ ...config, cwd: scratch() })}).start();`;
  buildSync({ stdin: { contents, resolveDir: '.' }, bundle: true, platform: 'node', outfile });
  const host = spawn(process.execPath, [outfile]);
  onTestFinished(() => void host.kill('SIGKILL'));
  await until(() => pids().filter(isAlive).length === 2);
  host.kill('SIGKILL');
  await until(() => !pids().some(isAlive), 'the servers to be ended');
});

test('a crashed server comes back after a growing wait, with the same tool objects', async () => {
  const { config, pids } = faulty();
  const { call, clock, ready, says, tools } = startMcp({ shaky: config });
  await ready();
  const before = tools();
  for (const [uptime, wait] of [
    [0, 1000],
    [0, 2000],
    [60_000, 1000],
  ]) {
    clock.advance(uptime);
    await expect(call('shaky__crash')).rejects.toThrow('exited with code 3 (stderr: out of seeds)');
    await says('not connected: exited with code 3');
    expect(clock.waits).toEqual([wait]);
    clock.advance(wait);
    await says('connected, 5 tools');
  }
  expect(tools()).toBe(before);
  expect(pids()).toHaveLength(4);
});

test('a server survives a stopped call, announces a new tool, and is restarted after a flood', async () => {
  const { config, pids } = faulty();
  const { call, tool } = startMcp({ s: config });
  const stop = new AbortController();
  const hanging = call('s__hang', {}, { signal: stop.signal });
  await call('s__grow');
  stop.abort(new Error('Stopped'));
  await expect(hanging).rejects.toThrow('Stopped');
  await tool('s__grown');
  expect(pids()).toHaveLength(1);
  await expect(call('s__flood')).rejects.toThrow('more than 16 MB');
  expect((await call('s__pid')).text).toBe(`${pids()[1]}`);
});

test('the check for doctor names each cause without secrets, and leaves nothing running', async () => {
  const good = faulty();
  const key = 'a-key-that-must-not-show';
  const mcp_servers = {
    good: good.config,
    off: { command: 'unused', enabled: false },
    absent: { command: 'no-such-program --flag' },
    homeless: { ...node(), cwd: '/no/such/folder' },
    broken: node('-e', `console.error('bad key ${key}'); process.exit(1)`),
  };
  const clock = new ManualClock();
  expect(await checkMcpServers(makeHome({ mcp_servers, provider: { api_key: key } }).runtime(clock))).toEqual([
    { name: 'good', ok: true, detail: 'connected, 5 tools' },
    { name: 'absent', ok: false, detail: expect.stringContaining('was not found: put its arguments in args') },
    { name: 'homeless', ok: false, detail: expect.stringContaining('/no/such/folder does not exist') },
    { name: 'broken', ok: false, detail: 'not connected: exited with code 1 (stderr: bad key [redacted])' },
  ]);
  expect([good.pids().filter(isAlive), clock.waits]).toEqual([[], []]);
});

test('with no server there is nothing to wait for', async () => {
  const { ready, tools, status, clock } = startMcp({});
  await ready();
  expect([tools(), await status(), clock.waits]).toEqual([[], '', []]);
});
