import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { GatewayClient } from '../../src/gateway/client.ts';
import { ManualClock } from '../support/clock.ts';
import { freePort, serve } from '../support/http.ts';
import { until } from '../support/wait.ts';
import { ended, gatewayHome, startGateway, TOKEN } from './support.ts';

const run = (...cmd: string[]) => ({ bridge: 'test', cmd });

describe('the protocol', () => {
  it('lists bridges without a token, and the policy only with one', async () => {
    const { url } = await startGateway();
    expect(await (await fetch(`${url}/health`)).json()).toEqual({ status: 'ok', bridges: ['test'] });
    expect((await fetch(`${url}/permissions`)).status).toBe(401);
    const policy = await (await fetch(`${url}/permissions`, { headers: { authorization: `Bearer ${TOKEN}` } })).json();
    expect(policy.bridges.test).toMatchObject({ default_action: 'deny', rules: [{ command: 'mark ask' }] });
  });

  it('answers with output, exit code and the facts of the run', async () => {
    const { post } = await startGateway();
    const { status, body } = await post('/execute', { ...run('fail'), cwd: null, timeout: null });
    expect(status).toBe(200);
    expect(body).toMatchObject({ stdout: 'out\n', stderr: 'err\n', returncode: 3, timed_out: false });
    expect(Date.parse(body.ended_at) - Date.parse(body.started_at)).toBe(body.duration_ms);
  });

  it('passes every word as it is, with no shell', async () => {
    const { client } = await startGateway();
    const words = ['$HOME', '*', '; mark', '`mark`', '~', '', 'naïve 鸟'];
    expect((await client.execute(run('say', ...words))).stdout).toBe(`${words.join('\n')}\n`);
  });

  it('gives 127 for a program that is not installed, and 500 for one that cannot be started', async () => {
    const { post, home } = await startGateway(gatewayHome({ default_action: 'allow' }));
    for (const program of ['absent', './absent']) {
      expect(await post('/execute', run(program))).toMatchObject({
        status: 200,
        body: { returncode: 127, stderr: expect.stringContaining('not found') },
      });
    }
    expect(await post('/execute', run(home.write('plain.txt', 'text')))).toMatchObject({
      status: 500,
      body: { error: expect.stringContaining('EACCES') },
    });
  });

  it('ends the whole process group at the timeout, which is at most 600 s', async () => {
    const clock = new ManualClock();
    const { client, home } = await startGateway(gatewayHome(), clock);
    const result = client.execute({ ...run('linger'), timeout: 9999 });
    const pids = await home.lingering();
    expect(clock.waits).toEqual([600_000]);
    clock.advance(600_000);
    expect(await result).toMatchObject({
      returncode: -1,
      timed_out: true,
      stderr: expect.stringContaining('Command timed out'),
    });
    await ended(pids);
  });

  it.each([
    [{}, []],
    [{ max_timeout: 5 }, [5000]],
  ])('limits a timeout of 0 only by max_timeout (%j)', async (bridge, waits) => {
    const clock = new ManualClock();
    const { client } = await startGateway(gatewayHome(bridge), clock);
    await client.start({ ...run('linger'), timeout: 0 });
    expect(clock.waits).toEqual(waits);
  });

  it('refuses a malformed request with 400, naming the field', async () => {
    const { post } = await startGateway();
    for (const [body, named] of [
      ['{', 'JSON'],
      ['', 'JSON'],
      ['[]', 'object'],
      [{ cmd: ['say'] }, 'bridge'],
      [{ bridge: '', cmd: ['say'] }, 'bridge'],
      [{ bridge: 'test' }, 'cmd'],
      [run(), 'cmd'],
      [run(''), 'cmd'],
      [{ bridge: 'test', cmd: 'say' }, 'cmd'],
      [{ bridge: 'test', cmd: ['say', 1] }, 'cmd.1'],
      [run('say', 'a\0b'), 'NUL'],
      [{ ...run('say'), timeout: -1 }, 'timeout'],
      [{ ...run('say'), shell: true }, 'shell'],
    ] as const) {
      expect(await post('/execute', body)).toEqual({ status: 400, body: { error: expect.stringContaining(named) } });
    }
  });

  it('refuses a missing or wrong token with 401', async () => {
    const { post, home } = await startGateway();
    for (const authorization of ['', 'Bearer ', 'Bearer wrong', TOKEN, `Bearer ${TOKEN}x`]) {
      expect((await post('/execute', run('mark'), { authorization })).status).toBe(401);
    }
    expect(home.marks()).toEqual([]);
  });

  it('refuses an unknown bridge, an unlisted command, a look-alike and a script with 403', async () => {
    const { post, home } = await startGateway();
    expect(await post('/execute', run('uname'))).toEqual({
      status: 403,
      body: { error: "command 'uname' not allowed for bridge 'test'" },
    });
    const lookAlike = home.write('other/say', '#!/bin/sh\nmark look-alike\n', 0o755);
    for (const body of [{ bridge: 'constructor', cmd: ['say'] }, run(lookAlike), { script: 'mark' }]) {
      expect((await post('/execute', body)).status).toBe(403);
    }
    expect((await post('/execute', run(join(home.dir, 'bin/say'), 'real'))).body.stdout).toBe('real\n');
    expect(home.marks()).toEqual([]);
  });

  it('starts a command only under allowed_cwd, once links are resolved', async () => {
    const { client, home } = await startGateway();
    const where = (cwd?: string) => client.execute({ ...run('where'), cwd });
    expect((await where()).stdout).toBe(`${home.workspace}\n`);
    expect((await where(home.workspace)).status).toBe(403);
    for (const folder of ['work/sub', 'work-other']) mkdirSync(join(home.dir, folder), { recursive: true });
    symlinkSync('../work-other', join(home.dir, 'work/out'));
    home.setBridge({ allowed_cwd: ['work'] });
    expect((await where()).stdout).toBe(`${home.dir}/work\n`);
    expect((await where('~/work/sub')).stdout).toBe(`${home.dir}/work/sub\n`);
    for (const cwd of ['work-other', 'work/out', 'work/..'])
      expect((await where(`${home.dir}/${cwd}`)).status).toBe(403);
    expect(await where('~/work/gone')).toMatchObject({ status: 500, error: expect.stringContaining('no folder') });
  });

  it('starts in an empty folder when the workspace is the folder of the config', async () => {
    const { client } = await startGateway(gatewayHome({}, {}, { agent: { workspace: '.' } }));
    expect(readdirSync((await client.execute(run('where'))).stdout.trim())).toEqual([]);
  });

  it('takes a body of 1,048,576 bytes and refuses a longer one with 413, also in chunks', async () => {
    const { post, url } = await startGateway();
    const padded = (size: number) => JSON.stringify(run('say')).padEnd(size);
    expect((await post('/execute', padded(1_048_576))).status).toBe(200);
    expect((await post('/execute', padded(1_048_577))).status).toBe(413);
    const status = await new Promise((resolve, reject) => {
      const chunked = request(
        `${url}/execute`,
        { method: 'POST', headers: { authorization: `Bearer ${TOKEN}` } },
        (response) => resolve(response.resume().statusCode),
      );
      chunked.on('error', reject).write(padded(2_000_000));
      chunked.end();
    });
    expect(status).toBe(413);
  });

  it('gives a command a clean environment', async () => {
    const { client, home } = await startGateway();
    const names = async (env?: Record<string, string>) =>
      (await client.execute({ ...run('vars'), env })).stdout
        .match(/^\w+/gm)
        ?.filter((name) => !['PWD', 'SHLVL', '_'].includes(name))
        .sort();
    expect(await names()).toEqual(['HOME', 'LC_ALL', 'PATH', 'TZ']);
    expect((await client.execute({ ...run('vars'), env: { COLOR: '1' } })).status).toBe(403);
    home.setBridge({ env_passthrough: ['PRIVATE_KEY'], allowed_env: ['COLOR'] });
    expect(await names({ COLOR: '1' })).toEqual(['COLOR', 'HOME', 'LC_ALL', 'PATH', 'PRIVATE_KEY', 'TZ']);
  });

  it('caps output between characters, and says so', async () => {
    const { client } = await startGateway(gatewayHome({ max_output: 5 }));
    expect(await client.execute(run('say', '鸟鸟鸟'))).toMatchObject({
      stdout: expect.stringMatching(/^鸟\n\[output truncated/),
      truncated: true,
      returncode: 0,
    });
  });

  it('answers 429 past the bound, until a command has ended', async () => {
    const { client } = await startGateway(gatewayHome({}, { max_concurrent: 1 }));
    const started = await client.start(run('linger'));
    expect((await client.execute(run('say'))).status).toBe(429);
    await client.signal(started.id, 'SIGKILL');
    await until(async () => (await client.execute(run('say'))).returncode === 0);
  });
});

describe('the client', () => {
  it('words its failures differently, and never throws', async () => {
    const { url, client } = await startGateway();
    const errorOf = async (address) => (await new GatewayClient(address).execute(run('say'))).error;
    const down = `http://127.0.0.1:${await freePort()}`;
    expect(await errorOf({ url: down, token: TOKEN })).toContain('not running');
    expect(await errorOf({ url, token: 'wrong' })).toContain('wrong token');
    expect(await errorOf({ url, token: TOKEN, approverToken: 'wrong' })).toContain('approver_token');
    expect(await errorOf({ url: 'no address', token: TOKEN })).toContain('Invalid URL');
    expect((await client.execute(run('uname'))).error).toBe("command 'uname' not allowed for bridge 'test'");
    expect(await client.health()).toEqual({ ok: true, bridges: ['test'] });
    expect(await new GatewayClient({ url: down }).health()).toMatchObject({
      ok: false,
      error: expect.stringContaining('not running'),
    });
  });

  it('waits 10 s longer than the timeout, or without limit for 0', async () => {
    const { url, close } = await serve(() => {});
    onTestFinished(close);
    for (const [timeout, limit] of [
      [0, 0],
      [2, 12_000],
    ]) {
      const client = new GatewayClient({ url });
      const result = client.execute({ ...run('say'), timeout });
      // Looking at the socket's timer, and firing it, spares the test the wait.
      const socket = await until(() =>
        Object.values(Reflect.get(client, 'agent').sockets)
          .flat()
          .find((each) => !each.connecting),
      );
      expect(socket.timeout).toBe(limit);
      socket.emit('timeout');
      expect((await result).error).toContain('timed out');
    }
  });

  it('says so when something else answers', async () => {
    const { url, close } = await serve((_, response) => response.end('<html>'));
    onTestFinished(close);
    expect((await new GatewayClient({ url }).execute(run('say'))).error).toContain('not a gateway');
  });

  it('ends the process group when its signal aborts', async () => {
    const { client, home } = await startGateway();
    const stop = new AbortController();
    const result = client.execute(run('linger'), stop.signal);
    const pids = await home.lingering();
    stop.abort();
    expect((await result).error).toContain('cancelled');
    await ended(pids);
  });
});
