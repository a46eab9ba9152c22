import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { until } from '../../support/wait.ts';
import { projectHome, startMcp, YES } from './support.ts';

const FREE = { rules: [{ command: 'manage_file', action: 'allow' }] };
const contentOf = (home, path: string) => readFileSync(join(home.dir, path), 'utf8');

it('does every operation, and tells the audit log and plugins of each change', async () => {
  const home = projectHome(FREE, { plugins: ['plugin.mjs'] });
  home.write(
    'plugin.mjs',
    `import { appendFileSync } from 'node:fs';
    export const onFileChange = (notice) => appendFileSync(new URL('changes', import.meta.url), JSON.stringify(notice) + '\\n');`,
  );
  const { file } = await startMcp(home);
  const steps = [
    ['create', { content: 'b\r\nd\n' }, 'b d '],
    ['append', { content: 'e' }, 'b d e '],
    ['prepend', { content: 'a\n' }, 'a b d e '],
    ['insert', { content: 'c', anchor: 'b' }, 'a b c d e '],
    ['insert', { content: '0', line: 1 }, '0 a b c d e '],
    ['replace_range', { content: '', start_line: 1, end_line: 2 }, 'b c d e '],
    ['substitute', { search: 'c\nd', content: '$&' }, 'b $& e '],
    ['substitute', { search: '^([be])$', regex: true, all: true, content: '$1$1' }, 'bb $& ee '],
    ['apply_diff', { diff: '--- a/x\n+++ b/x\n@@ -900000000000,2 +9,2 @@\n-$&\n+private\n ee\n' }, 'bb private ee '],
  ];
  for (const [operation, args, expected] of steps) {
    expect(await file(operation, 'new/list.txt', args)).toMatchObject({ changed: true });
    expect(contentOf(home, 'project/new/list.txt').replaceAll('\n', ' ')).toBe(expected);
  }
  expect((await file('substitute', 'new/list.txt', { search: 'bb', content: 'bb' })).changed).toBe(false);
  expect((await file('print', 'new/list.txt', { start_line: 2, end_line: 9 })).text).toBe('2\tprivate\n3\tee');
  expect((await file('find', 'new/list.txt', { search: 'e', start_line: 3 })).lines).toEqual([{ line: 3, text: 'ee' }]);
  expect((await file('find', 'new/list.txt', { search: '^(.)\\1$', regex: true })).text).toBe('1\tbb\n3\tee');

  const path = join(home.project, 'new/list.txt');
  const notices = contentOf(home, 'changes')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(notices).toEqual(steps.map(([operation]) => ({ bridge: 'test', path, operation })));
  expect(
    home
      .audit()
      .filter(({ event }) => event === 'file')
      .map(({ command }) => command),
  ).toEqual(steps.map(([operation]) => `manage_file ${operation} ${path}`));
  expect(readdirSync(join(home.project, 'new'))).toEqual(['list.txt']);
});

it('names what is wrong with an edit, and leaves the file alone', async () => {
  const { file, home } = await startMcp(projectHome(FREE));
  for (const [operation, args, reason] of [
    ['create', { content: '' }, 'Set overwrite'],
    ['append', {}, 'append needs content'],
    ['append', { content: 'x', line: 1 }, 'append takes no line'],
    ['insert', { content: 'x' }, 'either line or anchor'],
    ['insert', { content: 'x', line: 5 }, 'no line 5: the file has 3 lines'],
    ['insert', { content: 'x', anchor: 't' }, 'Several lines hold the anchor (2, 3)'],
    ['insert', { content: 'x', anchor: 'z' }, 'No line holds'],
    ['replace_range', { content: 'x', start_line: 2, end_line: 1 }, 'end_line comes before'],
    ['replace_range', { content: 'x', start_line: 2, end_line: 4 }, 'no line 4'],
    ['substitute', { content: 'x', search: 'e' }, 'in 3 places'],
    ['substitute', { content: 'x', search: 'z', regex: true }, 'Nothing in the file'],
    ['substitute', { content: 'x', search: '(', regex: true }, 'Invalid regular expression'],
    ['apply_diff', { diff: 'one becomes 1' }, 'no hunk'],
    ['apply_diff', { diff: '@@ -1,5 +1,1 @@\n-one\n+1\n' }, 'cannot be read'],
    ['apply_diff', { diff: '@@ -1 +1 @@\n-uno\n+1\n' }, 'does not fit'],
    ['apply_diff', { diff: '@@ -9,0 +10 @@\n+1\n' }, 'no line 9'],
    ['apply_diff', { diff: '--- a\n+++ a\n@@ -1 +1 @@\n-one\n+1\n'.repeat(2) }, 'several files'],
  ])
    expect(await file(operation, 'notes.txt', args)).toEqual({ isError: true, text: expect.stringContaining(reason) });
  expect(contentOf(home, 'project/notes.txt')).toBe('one\ntwo\nthree\n');

  home.write('project/image.png', Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex'));
  home.write('project/old.txt', Buffer.from('caf\xe9\n', 'latin1'));
  home.write('project/many.txt', 'a'.repeat(100_000));
  execFileSync('mkfifo', [join(home.project, 'pipe')]);
  const unusable = {
    'image.png': 'not a text file',
    sub: 'is a folder',
    pipe: 'not an ordinary',
    gone: 'does not exist',
    'old.txt': 'cannot hold',
  };
  for (const [path, reason] of Object.entries(unusable))
    expect((await file('append', path, { content: '鳥' })).text).toContain(reason);
  for (const regex of [false, true])
    expect(
      (await file('substitute', 'many.txt', { search: 'a', content: 'b'.repeat(600), all: true, regex })).text,
    ).toContain('grow past 50 MB');
});

it('stays inside allowed_paths and out of protected files, whatever a person would say', async () => {
  const home = projectHome(FREE, { plugins: ['plugin.mjs'] });
  home.write('plugin.mjs', '');
  const { file } = await startMcp(home, { elicit: () => YES });
  symlinkSync(home.workspace, join(home.project, 'link'));
  symlinkSync(join(home.workspace, 'new'), join(home.project, 'dangling'));
  for (const path of [
    '../workspace/new',
    '~/workspace/new',
    'link/new',
    'dangling',
    'gone/../link/new',
    `${home.project}-twin/new`,
  ])
    expect((await file('create', path, { content: 'x' })).text).toContain('outside gateway.bridges.test.allowed_paths');
  expect(readdirSync(home.workspace)).toEqual([]);

  home.setBridge({ ...FREE, allowed_paths: ['.'] });
  for (const path of ['config.yaml', 'config.local.yaml', '.env', 'data/audit.jsonl', '.ssh/key', 'plugin.mjs']) {
    expect((await file('print', path)).text).toContain('always blocked');
    expect((await file('create', path, { content: 'x', overwrite: true })).text).toContain('always blocked');
  }
  expect(home.audit().filter(({ action }) => action !== 'deny')).toEqual([]);
});

it('writes under the write policy', async () => {
  const { file, home } = await startMcp(projectHome({ presets: ['read'] }));
  const append = async () => (await file('append', 'notes.txt', { content: 'private' })).text;
  const set = (settings: object) => home.setBridge({ allowed_paths: ['project'], ...settings });
  expect((await file('print', 'notes.txt')).total_lines).toBe(3);
  expect(await append()).toMatch(
    /not allowed.*add \{command: manage_file, action: allow\} to gateway.bridges.test.rules/,
  );
  set({ preset: 'write' });
  expect(await append()).toContain('nobody to ask');
  expect((await file('create', 'big', { content: 'x'.repeat(100_000) })).text).toContain('too large to show');
  set({ rules: [...FREE.rules, { command: 'manage_file append', action: 'deny' }] });
  expect(await append()).toContain('rules: manage_file append');
  set({ ...FREE, blocked_commands: ['manage_file'] });
  expect((await file('print', 'notes.txt')).text).toContain('blocked_commands');
  set(FREE);
  symlinkSync('refs/heads/unborn', join(home.project, 'sub/HEAD'));
  for (const path of ['.git/config', 'bare/HEAD', 'sub/config'])
    expect((await file('create', path, { content: 'x' })).text).toContain('can make git run any program');
  expect(existsSync(join(home.project, '.git'))).toBe(false);
  expect(contentOf(home, 'project/notes.txt')).not.toContain('private');
  expect(JSON.stringify(home.audit())).not.toContain('+private');
});

it('loses none of several edits at once, and keeps the mode and a link', async () => {
  const { file, home } = await startMcp(projectHome(FREE));
  const [script, link] = [home.write('project/script', '', 0o700), join(home.project, 'link')];
  symlinkSync(script, link);
  const lines = [...'abcdef'];
  await Promise.all(lines.map((content) => file('append', 'link', { content })));
  expect(contentOf(home, 'project/script').trim().split('\n').sort()).toEqual(lines);
  expect([statSync(script).mode & 0o777, lstatSync(link).isSymbolicLink()]).toEqual([0o700, true]);
});

it('prints a long file in pages', async () => {
  const { file, home } = await startMcp();
  home.write('project/long.txt', `${'word '.repeat(20)}\n`.repeat(600));
  const first = await file('print', 'long.txt');
  const second = await file('print', 'long.txt', { start_line: first.next_line });
  expect([first.lines.length + second.lines.length, second.next_line]).toEqual([600, undefined]);
});

it('stops a pattern that would take for ever, and answers other calls meanwhile', async () => {
  const clock = new ManualClock();
  const { file, home } = await startMcp(projectHome(FREE), { clock });
  home.write('project/slow.txt', `${'a'.repeat(60)}!`);
  const slow = { search: '^(a+)+$', regex: true };
  const calls = [file('find', 'slow.txt', slow), file('substitute', 'slow.txt', { ...slow, content: '' })];
  await until(() => clock.waits.length === 2);
  expect((await file('print', 'notes.txt')).total_lines).toBe(3);
  clock.advance(5000);
  for (const { text } of await Promise.all(calls)) expect(text).toContain('stopped after 5 s');
});
