import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../../support/http.ts';
import { until } from '../../support/wait.ts';
import { ended } from '../support.ts';
import { claudeWorld } from './support.ts';

const labels = (message) => message.buttons.map(({ text }) => text);

test('one key is enough: a conversation is continued, outlasts a restart, and ends at /new and /cc exit', async () => {
  const { embed, enter, say, calls, audit, shop, model, tg, home } = await claudeWorld();
  const { app } = await enter();
  expect(await say('hello')).toBe('claude: hello');
  expect(await say('cc:model opus')).toBe('Model: opus.');
  expect(await say('CC:effort High')).toBe('Effort: high.');
  await app.stop();

  await embed();
  await say('again');
  await say('/new');
  await say('afresh');
  const [first, second, third] = calls();
  expect(first).toMatchObject({ cwd: shop, viaStdin: true });
  expect(first).not.toHaveProperty('permission-mode');
  expect(second).toMatchObject({ resume: first.session_id, model: 'opus', effort: 'high' });
  expect(third).toMatchObject({ model: 'opus', prompt: 'afresh' });
  expect(third).not.toHaveProperty('resume');
  expect(audit()).toContainEqual(expect.objectContaining({ event: 'run', requester: 'telegram:42', cwd: shop }));
  expect(model.requests).toEqual([]);

  expect(await say('/cc exit')).toContain('Left Claude Code');
  expect(await say('hello')).toBe('re: hello');
  expect(await say('/cc ~/fresh')).toContain(`There is no folder ${home.dir}/fresh`);
  home.write('fresh/notes.txt', '');
  expect(await say('/cc ~/fresh')).toContain(`Project: ${home.dir}/fresh`);
  await say('/cc exit');
  expect(await say('/cc exit')).toContain('You are not in Claude Code');
  expect(tg.refused).toEqual([]);
});

test('pickers are paged, and a button means the same after a restart and after the list has changed', async () => {
  const { embed, ask, say, press, transcript, calls, home, tg } = await claudeWorld();
  const long = `${'é'.repeat(70)}-app`;
  for (let index = 1; index <= 6; index++) transcript(`p${index}`, 'a', 'hi', index);
  const files = [1, 2, 3, 4, 5, 6, 7].map((n) => transcript(long, `id-${n}`, `Task ${n}`, 100 + n));
  const { app } = await embed();

  const projects = await ask('/cc');
  expect(projects.text).toBe('Choose a project (page 1 of 2).');
  expect(labels(projects)).toHaveLength(7);
  expect(labels(projects)[0]).toBe('p1 (1) · 1 min ago');
  const conversations = await press(await press(projects, 'Next'), 'ééé');
  // A press takes a list's buttons away, but a second device may still show them.
  const stale = { ...conversations };
  const lastPage = await press(conversations, 'Next');
  expect(labels(lastPage)).toEqual(['Task 7 · 1 h ago · main', 'Previous', 'New conversation', 'Projects']);
  await app.stop();

  transcript(long, 'id-0', 'The newest');
  rmSync(files[1]);
  await embed();
  expect((await press(stale, 'Task 2')).text).toContain('That conversation is gone');
  expect((await press(lastPage, 'Task 7')).text).toContain('Conversation: id-7');
  await say('go on');
  expect(calls()[0]).toMatchObject({ resume: 'id-7', cwd: join(home.dir, long) });
  const status = await press(await press(await ask('/cc'), 'Conversations'), 'New conversation');
  expect(status.text).toContain('Conversation: new');
  expect((await press(status, 'Exit')).text).toContain('Left Claude Code');
  expect(tg.refused.filter((refusal) => !refusal.includes('not modified'))).toEqual([]);
});

test('output is shown as it comes, and a command queued between messages stays a command', async () => {
  const { enter, tg, home, say, calls } = await claudeWorld();
  await enter();
  tg.say('hold');
  await until(() => tg.drafts.some(({ text }) => text === 'Working on it'), 'a draft');
  for (const text of ['one', 'cc:model haiku', 'two']) tg.say(text);
  await say('/status');
  home.write('go', '');
  await tg.waitFor('claude: two');
  expect(tg.matching('Working on it, and done')).toHaveLength(1);
  expect(calls().map(({ prompt, model }) => [prompt, model])).toEqual([
    ['hold', undefined],
    ['one', undefined],
    ['two', 'haiku'],
  ]);
});

test('/stop ends even a program that ignores SIGTERM, and its conversation goes on', async () => {
  const { enter, tg, say, calls } = await claudeWorld();
  await enter();
  tg.say('stubborn');
  await until(() => tg.drafts.some(({ text }) => text === 'Working on it'), 'a draft');
  expect(await say('/stop')).toBe('Stopped.');
  await ended([calls()[0].pid]);
  expect(await say('next')).toBe('claude: next');
  expect(calls()[1].resume).toBe(calls()[0].session_id);
});

test('leaving by a button is not undone by the turn that was running', async () => {
  const { enter, tg, say, ask, press, calls, home } = await claudeWorld();
  await enter();
  const status = await ask('/cc');
  tg.say('hold');
  await until(() => calls()[0]);
  await press(status, 'Exit');
  home.write('go', '');
  await tg.waitFor('and done');
  expect(await say('hello')).toBe('re: hello');
});

test('tool details, a denied permission and failures are told in plain words', async () => {
  const { enter, ask, say, press, tg, home, configure } = await claudeWorld();
  configure({ permission_mode: 'plan' });
  await enter();
  const answer = await ask('tidy');
  expect(answer.text).toBe('I could not.');
  expect((await tg.waitFor('denied permission')).text).toMatch(/- Bash: rm -r build\n.*claude_code\.permission_mode/);
  expect((await press(answer, 'Details')).text).toContain('→ failed: This command requires approval');
  expect(await say('logged out')).toBe('Claude Code failed (exit code 1): Not logged in');
  rmSync(join(home.dir, 'projects'), { recursive: true });
  expect(await say('hello')).toMatch(/No conversation found.*\n\/new starts/);
});

test('the cc: commands', async () => {
  const { enter, say, transcript, calls, home, configure } = await claudeWorld();
  configure({ permission_mode: 'bypassPermissions' });
  transcript('blog', 'abc-1', 'First');
  transcript('blog', 'abd-2', 'Second');
  transcript('blog-old', 'x', 'Old');
  home.write('blog/CLAUDE.md', Buffer.from('\uFEFFUse tabs.\r\n', 'utf16le'));
  await enter();
  expect(await say('cc:help')).toContain('cc:resume');
  expect(await say('cc:compact')).toContain('nothing to compact');
  expect(await say('cc:project blo')).toContain('2 projects match');
  expect(await say('cc:project nowhere')).toContain("No project's name holds");
  expect(await say('cc:project blog')).toContain(`Project: ${join(home.dir, 'blog')}\n`);
  expect(await say('cc:resume ab')).toContain('More than one id');
  expect(await say('cc:resume abd')).toContain('Conversation: abd-2');
  expect(await say('cc:memory')).toMatch(/CLAUDE\.md:\nUse tabs\.$/);
  expect(await say('cc:model --dangerously-skip-permissions')).toContain('cc:model takes a name');
  expect(await say('cc:effort huge')).toContain('cc:effort takes low');
  expect(await say('cc:nope')).toContain('no command cc:nope');
  await say('cc:compact');
  expect(calls()).toMatchObject([{ prompt: '/compact', resume: 'abd-2', 'permission-mode': 'bypassPermissions' }]);
  expect(await say('cc:cost')).toContain('$0.2500');
  expect(await say('cc:doctor')).toMatch(/9\.9\.9.*\n.*bypassPermissions\n2 projects/);
  await say('cc:clear');
  expect(await say('cc:status')).toContain('Conversation: new\nModel: default');
});

test('voice goes as its transcript, and a photo is refused', async () => {
  const { enter, tg, calls, configure } = await claudeWorld();
  const service = await serve((request, response) =>
    request.resume().on('end', () => response.end('{"text":"run the tests"}')),
  );
  onTestFinished(service.close);
  configure({}, { transcription: { enabled: true, api_key: 'key-for-tests', base_url: service.url } });
  await enter();
  tg.voice('OggS and so on');
  await tg.waitFor(/claude: .*run the tests/);
  tg.photo(Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64'), { caption: 'this' });
  await tg.waitFor('takes no photos');
  expect(calls()).toHaveLength(1);
});

test('only an owner in a private chat gets in, and one who is an owner no longer is out', async () => {
  const { embed, enter, say, shop, calls, configure } = await claudeWorld();
  configure({}, { telegram: { unknown_users: 'allow' } });
  const { app } = await enter();
  expect(await say(`/cc ${shop}`, { user: 7 })).toBe('/cc is only for owners.');
  expect(await say(`/cc ${shop}`, { chat: -5 })).toContain('only in your private chat');
  expect(await say('@conure hello', { chat: -5 })).toBe('re: hello');
  await app.stop();
  configure({}, { telegram: { unknown_users: 'allow', allowed_users: [43] } });
  await embed();
  expect(await say('hello')).toBe('re: hello');
  expect(calls()).toEqual([]);
});

test("CianaParrot's state file is taken over for owners, never written, and not again after leaving", async () => {
  const { embed, say, shop, calls, configure, transcript, home } = await claudeWorld();
  transcript('shop', 'old-1', 'Before');
  const entry = {
    mode: 'claude_code',
    active_project: shop.replace(/[^A-Za-z0-9]/g, '-'),
    active_project_path: shop,
    active_session_id: 'old-1',
    active_model: '--help',
    active_effort: null,
  };
  const saved = Buffer.from(`\uFEFF${JSON.stringify({ 1: null, 7: entry, 42: entry })}`, 'utf16le');
  const file = home.write('states.json', saved);
  configure({ state_file: file }, { telegram: { unknown_users: 'allow' } });
  const { app } = await embed();
  expect(await say('hello', { user: 7 })).toBe('re: hello');
  expect(await say('hello')).toBe('claude: hello');
  expect(calls()).toMatchObject([{ resume: 'old-1' }]);
  expect(calls()[0]).not.toHaveProperty('model');
  await say('/cc exit');
  await app.stop();
  await embed();
  expect(await say('hello')).toBe('re: hello');
  expect(readFileSync(file)).toEqual(saved);
});

test('a torn state file is only a warning', async () => {
  const { embed, say, configure, home } = await claudeWorld();
  configure({ state_file: home.write('states.json', '{"42": {"mode": "cla') });
  const { logs } = await embed();
  expect(await say('hello')).toBe('re: hello');
  expect(logs.join()).toContain('state_file could not be read');
});

test('a program that never answers its check holds up neither the start nor the stop', async () => {
  const { embed, say, home, audit } = await claudeWorld();
  home.write('stall', '');
  const { app } = await embed();
  await until(() => audit()[0], 'the check to start');
  expect(await say('/status')).toContain('Claude Code: being checked');
  await app.stop();
  expect(audit().at(-1)).toMatchObject({ event: 'run', timed_out: false });
});

test('a missing program is named at the start and in the chat', async () => {
  const { enter, say, home, configure } = await claudeWorld();
  configure({ claude_path: join(home.dir, 'bin/absent') });
  const { logs } = await enter();
  await until(() => logs.some((line) => line.includes('Claude Code does not answer')));
  expect(await say('/status')).toMatch(/Claude Code: failed its check.*not found/);
  expect(await say('hello')).toContain('give its full path in claude_code.claude_path');
});

test('the built command has it at the terminal too, across restarts', async () => {
  const { home, transcript, calls } = await claudeWorld();
  transcript('shop', 'old-1', 'Fix the cart');
  const first = await home.run(['chat'], { input: '/cc\n/1\n/1\nhello\n' });
  expect(first.stdout).toMatch(/\[\/1 shop.*\[\/1 Fix the cart.*claude: hello\n/s);
  const second = await home.run(['chat'], { input: 'again\n/cc exit\nhi\n' });
  expect(second).toMatchObject({ code: 0, stdout: expect.stringMatching(/claude: again.*Left Claude Code.*re: hi/s) });
  expect(calls().map(({ resume }) => resume)).toEqual(['old-1', 'old-1']);
});
