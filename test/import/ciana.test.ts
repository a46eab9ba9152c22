import { appendFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { importFromCiana } from '../../src/import/ciana.ts';
import { fromCroniter } from '../../src/import/cron.ts';
import { nextRun } from '../../src/scheduler/schedule.ts';
import { applyPlan, planSetup } from '../../src/setup/plan.ts';
import { filesUnder } from '../support/files.ts';
import { freePort } from '../support/http.ts';
import { until } from '../support/wait.ts';
import { makeWorld, wordsOf } from '../support/world.ts';
import { APOLOGY, line, moving, task } from './support.ts';

const LOG = 'workspace/sessions/telegram_42.jsonl';
const TASKS = 'data/scheduled_tasks.json';
const OWNED = 'channels: {telegram: {enabled: true, allowed_users: [42]}}\nagent: {timezone: Asia/Tokyo}\n';
const FULL = {
  '.env': 'ANTHROPIC_API_KEY=marker-secret\nBRAVE_API_KEY=\nEXTRA="a # b"\n',
  'workspace/MEMORY.md': 'Likes tea.',
  'workspace/IDENTITY.md': 'A parrot.',
  'workspace/checkpoints.db': 'old history',
  'workspace/skills/notes/SKILL.md': 'hidden by the mount',
  'workspace/skills/own/SKILL.md': 'own',
  'skills/notes/SKILL.md': 'mounted',
  'skills/notes/skill.py': '',
  'data/session_counters.json': '{"telegram_42": 2, "telegram_-100": 1}',
  'data/cc_user_states.json': '{}',
  [TASKS]: JSON.stringify([task('aaaaaaaa')]),
  [LOG]: line(1, 'user', 'my key is marker-secret') + line(2, 'assistant', 'noted'),
};

describe('conure import ciana', () => {
  it('brings a bot over that goes on with its conversation, finds old ones and runs a missed task', async () => {
    const { tg, model, home, embed, ask } = await makeWorld();
    rmSync(home.file);
    const { old } = moving({
      'config.yaml': stringify({
        provider: model.provider(),
        scheduler: { enabled: true },
        channels: { telegram: { enabled: true, ...tg.settings } },
      }),
      'data/session_counters.json': '{"telegram_42": 1}',
      [LOG]: line(1, 'user', 'the walrus is called Bo'),
      'data/sessions/telegram_42_s1.jsonl': line(3, 'user', 'first') + line(4, 'assistant', APOLOGY),
      'workspace/sessions/telegram_42_s1.jsonl': line(5, 'user', 'second') + line(6, 'assistant', 'reply'),
      [TASKS]: JSON.stringify([
        task('aaaaaaaa', { chat_id: '-100', type: 'once', value: '2026-03-02T10:00:00', last_run: null }),
      ]),
    });
    tg.say('no trigger', { chat: -100, user: 42 });
    const { code, stdout } = await home.run(['import', 'ciana', old.dir]);
    expect(code).toBe(0);
    expect(stdout).toContain('Took 1 config file, 1 counter, 1 task, 2 conversations, 4 messages.');
    await embed();
    expect((await ask('call search_history {"query": "walrus"}')).text).toContain('called Bo');
    const seen = model.requests.find(({ last }) => last.text.includes('call search_history')).messages;
    expect(
      seen
        .map(({ text }) => wordsOf(text))
        .join('\n')
        .split(/\n+/)
        .slice(0, 3),
    ).toEqual(['first', 'second', 'reply']);
    await until(() => tg.matching('Late: this was due Mon 2026-03-02 10:00 +00:00', -100)[0], 'the missed task');
  });

  it('copies config, secrets, workspace and skills, leaves the source as it was, and adds nothing the second time', async () => {
    const { old, home, run, stored } = moving(FULL);
    symlinkSync('../.env', join(old.workspace, 'link'));
    const source = filesUnder(old.dir);
    const report = await run();
    expect(filesUnder(home.workspace)).toEqual({
      'MEMORY.md': 'Likes tea.',
      'IDENTITY.md': 'A parrot.',
      'skills/notes/SKILL.md': 'mounted',
      'skills/notes/skill.py': '',
      'skills/own/SKILL.md': 'own',
    });
    const { '.env': _, 'data/conure.db': db, ...files } = filesUnder(home.dir);
    expect(files['config.yaml']).toMatch(/^version: 2$.*café.*\$\{ANTHROPIC_API_KEY\}/ms);
    expect(JSON.stringify([files, db, report])).not.toContain('marker-secret');
    expect(statSync(join(home.dir, '.env')).mode & 0o777).toBe(0o600);
    expect(home.runtime().env).toMatchObject({ ANTHROPIC_API_KEY: 'marker-secret', EXTRA: 'a # b' });
    for (const part of ['allowed_users', 'gateway.url', 'skill.py', 'is a link', 'cc_user_states', 'taken instead']) {
      expect(report.toText()).toContain(part);
    }
    expect(home.runtime().config.claude_code).toMatchObject({ enabled: true });
    expect(home.runtime().config.claude_code.state_file).toBeUndefined();
    const first = await stored();
    expect(first.current).toBe('telegram_42_s2');
    expect((await run()).toText()).toContain('nothing new');
    expect(await stored()).toEqual(first);
    expect(filesUnder(home.dir)).toMatchObject(files);
    expect(filesUnder(old.dir)).toEqual(source);
  });

  it("replaces what init wrote, later takes what is new, and never undoes the user's changes", async () => {
    const { old, home, run, stored } = moving(FULL);
    await applyPlan(planSetup(home.file, {}, home.env));
    expect((await run()).taken).toMatchObject({ 'config file': 1, 'workspace file': 2 });
    appendFileSync(home.file, '# mine\n');
    home.write('.env', 'ANTHROPIC_API_KEY=another\n');
    home.write('workspace/MEMORY.md', 'Likes coffee.');
    rmSync(join(home.workspace, 'skills/own'), { recursive: true });
    for (const name of ['MEMORY.md', 'IDENTITY.md']) old.write(`workspace/${name}`, 'newer');
    appendFileSync(join(old.dir, LOG), line(3, 'user', 'later'));
    const { left } = await run();
    const files = filesUnder(home.dir);
    expect(files).toMatchObject({
      '.env': 'ANTHROPIC_API_KEY=another\n',
      'workspace/MEMORY.md': 'Likes coffee.',
      'workspace/IDENTITY.md': 'newer',
    });
    expect([files['config.yaml'].endsWith('# mine\n'), 'workspace/skills/own/SKILL.md' in files]).toEqual([
      true,
      false,
    ]);
    expect(left.join('\n')).toMatch(/changes of yours.*ANTHROPIC_API_KEY.*MEMORY\.md/s);
    expect((await stored()).threads.telegram_42).toEqual(['my key is [redacted]', 'noted', 'later']);
  });

  it('refuses to write in the source, also through a link or a data folder that points there', async () => {
    const { old, home, run } = moving(FULL);
    const source = filesUnder(old.dir);
    expect(await old.run(['import', 'ciana', '.'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--config'),
    });
    symlinkSync(old.dir, join(home.dir, 'there'));
    await expect(importFromCiana(old.dir, join(home.dir, 'there/config.yaml'), home.env)).rejects.toThrow('untouched');
    home.configure({ agent: { data_dir: old.data } });
    await expect(run()).rejects.toThrow('untouched');
    expect(filesUnder(old.dir)).toEqual(source);
  });

  it("follows the old config's paths, also its container's, and gives the new one folders of its own", async () => {
    const { home, run, stored } = moving({
      'config.yaml': 'agent:\n  workspace: /app/files\nscheduler: {data_file: jobs.json}\n',
      'config.local.yaml': 'agent: {data_dir: state}\n',
      'files/a.md': 'a',
      'state/sessions/telegram_42.jsonl': line(1, 'user', 'hi'),
      'jobs.json': JSON.stringify([task('aaaaaaaa')]),
    });
    await run();
    expect(home.runtime().config.agent).toMatchObject({ workspace: home.workspace, data_dir: home.data });
    expect(filesUnder(home.workspace)).toEqual({ 'a.md': 'a' });
    expect(await stored()).toMatchObject({ threads: { telegram_42: ['hi'] }, tasks: { aaaaaaaa: {} } });
  });

  it('merges split logs by time, and saves what it can of torn and truncated files', async () => {
    const { run, stored } = moving({
      [LOG]: `${line(1, 'user', 'one')}${line(4, 'user', 'torn').slice(0, 30)}${line(5, 'user', '')}\n{"role": "us`,
      'data/sessions/telegram_42.jsonl': Buffer.from(
        `\uFEFF${line(1, 'user', 'one')}${line(2, 'assistant', 'twö')}${line(3, 'assistant', '')}`.replaceAll(
          '\n',
          '\r\n',
        ),
        'utf16le',
      ),
      'data/session_counters.json': '{"telegram_42": 3, "telegram_7": 1',
      [TASKS]: JSON.stringify([task('aaaaaaaa'), task('bbbbbbbb', { prompt: 'a } b' })], null, 2).slice(0, -40),
    });
    const { left } = await run();
    const { threads, tasks, current } = await stored();
    expect(threads).toEqual({ telegram_42: ['one', 'twö', expect.stringContaining('An image')] });
    expect([Object.keys(tasks), current]).toEqual([['aaaaaaaa'], 'telegram_42_s3']);
    expect(left.join('\n')).toMatch(/counters\.json is cut short.*\(line 2, 4\).*tasks\.json is cut short/s);
  });

  it('keeps old messages apart from a thread that already has newer ones', async () => {
    const { old, run, stored } = moving({ [LOG]: line(9, 'user', 'new') });
    await run();
    old.write('data/sessions/telegram_42.jsonl', line(1, 'user', 'old'));
    await run();
    await run();
    expect((await stored()).threads).toEqual({ telegram_42: ['new'], ciana_telegram_42: ['old'] });
  });
});

describe('imported tasks', () => {
  it('keep UTC and their pace, and those that cannot run are reported', async () => {
    const tasks = [
      task('cron'),
      task('once', { type: 'once', value: '2099-01-01T09:00:00', last_run: null }),
      task('often', { type: 'interval', value: '5' }),
      task('done', { active: false }),
      task('orphan', { channel: null, chat_id: null }),
      task('broken', { value: 'every day' }),
      { id: 'bare' },
    ];
    const { run, stored } = moving({ 'config.yaml': OWNED, [TASKS]: JSON.stringify(tasks) });
    const { left } = await run();
    const found = Object.values((await stored()).tasks).map(
      ({ id, state, nextRunAt }) => `${id} ${state} ${new Date(nextRunAt).toISOString()}`,
    );
    expect(found).toEqual([
      'often active 2026-03-05T09:01:30.000Z',
      'cron active 2026-03-06T09:00:00.000Z',
      'once active 2099-01-01T09:00:00.000Z',
    ]);
    expect(left.join('\n')).toMatch(
      /orphan.*no Telegram chat.*broken.*no cron expression.*Task 7.*prompt.*1 task that had finished/s,
    );
  });

  it("never give a stranger's prompt an owner's rights unasked", async () => {
    const tasks = [task('mine'), task('strangers', { chat_id: '7' }), task('groups', { chat_id: '-100' })];
    const { home, run, stored } = moving({ [TASKS]: JSON.stringify(tasks) });
    expect((await run()).left.join()).toMatch(/groups.*Pair, then import again/);
    home.configure({ channels: { telegram: { allowed_users: [42] } } });
    await run();
    expect((await stored()).tasks).toMatchObject({
      mine: { state: 'paused', creator: { id: '42' }, isPrivate: true },
      strangers: { state: 'paused', creator: { id: '7' } },
      groups: { state: 'paused', creator: { id: '42' }, isPrivate: false },
    });
  });

  it.each([
    ['0 9 * * 1-5', '06-02T09:00:00 06-03T09:00:00'],
    ['5/15 * * * *', '06-01T12:05:00 06-01T12:20:00'],
    ['0 23-1 * * *', '06-01T23:00:00 06-02T00:00:00'],
    ['0 9 * * SUN-MON', '06-07T09:00:00 06-08T09:00:00'],
    ['0 9 * * sat-mon', '06-06T09:00:00 06-07T09:00:00'],
    ['0 9 * * L5', '06-26T09:00:00 07-31T09:00:00'],
    ['0 9 l * ?', '06-30T09:00:00 07-31T09:00:00'],
    ['0 9 * * * 30', '06-02T09:00:30 06-03T09:00:30'],
    ['* * * * * */5', '06-01T12:01:00 06-01T12:02:00'],
    ['*/90 * * * *', '06-01T13:00:00 06-01T14:00:00'],
    ['@midnight', '06-02T00:00:00 06-03T00:00:00'],
  ])("read %s in croniter's dialect", (expression, runs) => {
    const schedule = { type: 'cron', value: fromCroniter(expression), timezone: 'UTC' } as const;
    const first = nextRun(schedule, Date.parse('2026-06-01T12:00:01Z'));
    expect([first, nextRun(schedule, first)].map((time) => new Date(time).toISOString().slice(5, 19)).join(' ')).toBe(
      runs,
    );
  });
});

it('an import ends at once, and writes nothing, when PostgreSQL is away', async () => {
  const { home, run } = moving(FULL);
  home.configure({ store: { url: `postgres://me:hunter2-secret@127.0.0.1:${await freePort()}/conure` } });
  const before = filesUnder(home.dir);
  await expect(run()).rejects.toThrow(/ECONNREFUSED.*Check store\.url/);
  expect(filesUnder(home.dir)).toEqual(before);
});
