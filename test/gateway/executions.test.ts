import { existsSync, readFileSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { until } from '../support/wait.ts';
import { ended, gatewayHome, startGateway } from './support.ts';

const line = (command: string) => ({ bridge: 'test', command });
const textOf = (events) => events.map(({ data }) => data.text ?? '').join('');

async function all(events) {
  const seen = [];
  for await (const event of events) seen.push(event);
  return seen;
}

describe('a background run', () => {
  it('streams live, takes input, and replays from the start or from an event', async () => {
    const { client, home } = await startGateway(gatewayHome({ allow_stdin: true }));
    const { id } = await client.start(line('copy'));
    const live = client.stream(id);
    expect((await live.next()).value).toMatchObject({ event: 'status', data: { status: 'running' } });
    await client.stdin(id, { data: 'één\n\n' });
    const first = (await live.next()).value;
    expect(first).toMatchObject({ event: 'output', data: { stream: 'stdout', text: 'één\n\n' } });
    await client.stdin(id, { data: 'two', end: true });
    expect(await all(live)).toMatchObject([{ data: { text: 'two' } }, { event: 'exit', data: { returncode: 0 } }]);

    expect(textOf(await all(client.stream(id)))).toBe('één\n\ntwo');
    expect(textOf(await all(client.stream(id, { after: first.id })))).toBe('two');
    expect(readFileSync(join(home.data, 'executions', `${id}.log`), 'utf8')).toBe('één\n\ntwo');
    expect((await client.stdin(id, { data: 'late' })).status).toBe(409);
  });

  it('takes a signal, but no input unless the bridge allows it, and nothing without the token', async () => {
    const { client, home, url, post } = await startGateway();
    const { id } = await client.start(line('linger'));
    const pids = await home.lingering();
    expect((await client.stdin(id, { data: 'x' })).status).toBe(403);
    expect((await fetch(`${url}/executions/${id}/stream`)).status).toBe(401);
    expect((await post(`/executions/${id}/signal`, {}, {})).status).toBe(401);
    expect((await client.signal(id, 'SIGNOPE')).status).toBe(400);
    await client.signal(id, 'SIGTERM');
    expect((await all(client.stream(id))).at(-1).data.returncode).toBe(143);
    await ended(pids);
    expect(await all(client.stream('unknown'))).toEqual([
      { event: 'error', data: { error: expect.stringContaining('no execution') } },
    ]);
  });

  it('ends with the gateway', async () => {
    const { client, home, close } = await startGateway();
    await client.start(line('linger'));
    const pids = await home.lingering();
    await close();
    await ended(pids);
  });

  it('keeps the streams apart, and characters whole', async () => {
    const { client } = await startGateway();
    const outputs = (await all(client.stream((await client.execute(line('fail'))).id))).filter(
      ({ event }) => event === 'output',
    );
    expect(Object.fromEntries(outputs.map(({ data }) => [data.stream, data.text]))).toEqual({
      stdout: 'out\n',
      stderr: 'err\n',
    });
    const { id } = await client.start(line('flood 700000 鸟鸟'));
    expect(textOf(await all(client.stream(id)))).toBe('鸟鸟\n'.repeat(100_000));
  });
});

describe('a run', () => {
  it('ends when its program does, though a child holds the output open', async () => {
    const { client, home } = await startGateway(gatewayHome({ allowed_commands: ['leave'] }));
    home.write('bin/leave', '#!/bin/sh\nsleep 600 &\necho $!\n', 0o755);
    const { stdout, returncode } = await client.execute(line('leave'));
    expect(returncode).toBe(0);
    await ended([Number(stdout)]);
  });

  it('joins commands as a shell would, and runs none if one is refused', async () => {
    const { client, home } = await startGateway(
      gatewayHome({ allow_chaining: true, allowed_commands: ['say', 'fail', 'copy', 'mark', 'yes', 'head', 'absent'] }),
    );
    for (const [command, stdout, returncode] of [
      ['say a | copy | copy', 'a\n', 0],
      ['fail && say no || say yes; say end', 'out\nyes\nend\n', 0],
      ['say a || say no && fail', 'a\nout\n', 3],
      ['yes | head -n 1', 'y\n', 0],
      ['yes | absent', '', 127],
      ['absent | copy', '', 0],
    ]) {
      expect(await client.execute(line(command))).toMatchObject({ stdout, returncode });
    }
    expect((await client.execute(line('mark; uname'))).status).toBe(403);
    expect(home.marks()).toEqual([]);
  });

  it('is not held up by a reader that stalls, and its log stops at the limit', async () => {
    const { client, gateway } = await startGateway(gatewayHome({}, { max_log_bytes: 20_000_000 }));
    const { id } = await client.start(line('flood 60000000 output'));
    const stalled = client.stream(id);
    await stalled.next();
    const execution = gateway.executions.get(id);
    await until(() => execution.info.status === 'exited');
    expect(execution.info).toMatchObject({ returncode: 0, truncated: true });
    expect(statSync(execution.log.file).size).toBe(20_000_000);
    await stalled.return();
  });

  it('removes logs past the age limit, and the oldest past the total', async () => {
    const { client, home } = await startGateway(gatewayHome({}, { max_total_log_bytes: 5000 }));
    const logs = [
      [8, 10],
      [2, 3000],
      [1, 3000],
    ].map(([days, size]) => {
      const file = home.write(`data/executions/${days}.log`, 'x'.repeat(size));
      const time = Date.now() / 1000 - days * 86_400;
      utimesSync(file, time, time);
      return file;
    });
    await client.execute(line('say'));
    await until(() => !existsSync(logs[0]));
    expect(logs.map(existsSync)).toEqual([false, false, true]);
  });

  it('is reported to plugins, and unharmed by those that fail', async () => {
    const home = gatewayHome({}, { plugins: ['missing.mjs', 'broken.mjs', 'good.mjs'] });
    home.write(
      'broken.mjs',
      'export default { onStart() { throw new Error("boom"); }, async onOutput() { throw new Error("boom"); }, onEnd: () => new Promise(() => {}) };',
    );
    home.write(
      'good.mjs',
      `import { appendFileSync } from 'node:fs';
      const note = (text) => appendFileSync(${JSON.stringify(join(home.dir, 'marks'))}, text.trim() + '\\n');
      export const onStart = (run) => note(run.command), onOutput = ({ text }) => note(text), onEnd = (run) => note(run.status);`,
    );
    const { client, logs } = await startGateway(home);
    expect((await client.execute(line('say hi'))).stdout).toBe('hi\n');
    expect(home.marks()).toEqual(['say hi', 'hi', 'exited']);
    expect(logs.join()).toMatch(/could not be loaded[\s\S]*boom/);
  });
});
