import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { until } from '../../support/wait.ts';
import { ended, TOKEN } from '../support.ts';
import { AUTHORIZED, connectClient, projectHome, startMcp } from './support.ts';

const TWO = { a: { allowed_commands: ['say'] }, b: { allowed_commands: ['say'] } };

it('needs a bridge named only when there are several and no default', async () => {
  const { run } = await startMcp(projectHome({}, { bridges: TWO }));
  expect((await run('say')).text).toBe('name a bridge (available: a, b), or set gateway.default_bridge');
  expect((await run('say', { bridge: 'a' })).bridge).toBe('a');
  expect((await run('say', { bridge: 'constructor' })).text).toContain('unknown bridge');
  const withDefault = await startMcp(projectHome({}, { bridges: TWO, default_bridge: 'b' }));
  expect((await withDefault.run('say')).bridge).toBe('b');
  expect((await withDefault.call('get_permissions')).default_bridge).toBe('b');
});

it('says that a quiet command is still running, and ends it at the default timeout', async () => {
  const clock = new ManualClock();
  const { run, home } = await startMcp(projectHome(), { clock });
  const progress: { progress: number; message: string }[] = [];
  const result = run('linger', {}, { onprogress: (notice) => progress.push(notice) });
  await until(() => progress[0]);
  clock.advance(5000);
  await until(() => progress[1]);
  expect(progress).toMatchObject([
    { progress: 1, message: 'started\n' },
    { progress: 2, message: '[still running after 5 s]' },
  ]);
  clock.advance(25_000);
  expect(await result).toMatchObject({ isError: true, timed_out: true, returncode: -1, stdout: 'started\n' });
  await ended(await home.lingering());
});

it('cuts a long result and its progress, and gives all of it in pages', async () => {
  const { run, call } = await startMcp();
  let reported = 0;
  const onprogress = ({ message }) => {
    reported += message.length;
  };
  const { id, stdout, truncated, text } = await run('flood 600000 é', {}, { onprogress });
  expect([stdout.length, truncated]).toEqual([50_000, true]);
  expect(text).toContain('read_output');
  expect(reported).toBeLessThan(300_000);
  let whole = '';
  for (let page = { next_offset: 0, more: true }; page.more; whole += page.stdout)
    page = await call('read_output', { id, offset: page.next_offset });
  expect(whole === 'é\n'.repeat(200_000)).toBe(true);
  expect((await call('read_output', { id: 'nothing' })).text).toContain("no execution 'nothing'");
});

it('kills a command that ignores the request to stop', async () => {
  const clock = new ManualClock();
  const home = projectHome({ allowed_commands: ['stubborn'] });
  home.write('bin/stubborn', '#!/bin/sh\ntrap "" TERM\necho ready\nsleep 600\n', 0o755);
  const { run, call } = await startMcp(home, { clock });
  const { id } = await run('stubborn', { background: true });
  await call('read_output', { id, wait: 30 });
  expect((await call('send_stdin', { id, data: 'x' })).text).toContain('allow_stdin');
  const cancelled = call('cancel_command', { id });
  await until(() => clock.waits.includes(2000));
  clock.advance(2000);
  expect((await cancelled).returncode).toBe(137);
  expect(await call('cancel_command', { id })).toMatchObject({ returncode: 137, isError: false });
});

it("keeps the config's secrets out of results", async () => {
  const result = await (await startMcp()).run(`say ${TOKEN}`);
  expect(result.stdout).toBe('[redacted]\n');
  expect(JSON.stringify(result)).not.toContain(TOKEN);
});

it('changes directory only to an allowed folder that exists', async () => {
  const { call, home } = await startMcp();
  symlinkSync(home.workspace, join(home.project, 'link'));
  home.write('project/.ssh/known_hosts', '');
  const refusals = { '..': 'allowed_cwd', link: 'allowed_cwd', '.ssh': 'credentials', 'notes.txt': 'no folder' };
  for (const [path, reason] of Object.entries(refusals))
    expect((await call('change_directory', { path })).text).toContain(reason);
  expect((await call('get_current_directory')).cwd).toBe(home.project);
});

it("moves plain clients with POST /cd, but not the bot, and keeps a session's directory its own", async () => {
  const { url, post, approver, call, home } = await startMcp();
  const sub = join(home.project, 'sub');
  const current = async () => (await fetch(`${url}/cwd?bridge=test`, { headers: AUTHORIZED })).json();
  const where = { bridge: 'test', cmd: ['where'] };
  expect(await post('/cd', { path: 'sub' })).toEqual({ status: 200, body: { bridge: 'test', cwd: sub } });
  expect((await post('/execute', where)).body.stdout).toBe(`${sub}\n`);
  expect((await approver.execute(where)).stdout).toBe(`${home.project}\n`);
  expect((await call('get_current_directory')).cwd).toBe(sub);

  const session = await connectClient('1.x', url);
  expect((await session.call('change_directory', { path: '..' })).cwd).toBe(home.project);
  expect((await current()).cwd).toBe(sub);
  expect((await post('/cd', { path: home.workspace })).status).toBe(403);
  expect((await post('/cd', { path: 'sub' }, {})).status).toBe(401);
  await post('/cd', {});
  expect((await current()).cwd).toBe(home.project);
});
