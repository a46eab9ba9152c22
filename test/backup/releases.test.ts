import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import manifest from '../../package.json' with { type: 'json' };
import { defineTool } from '../../src/agent/tools/tool.ts';
import { writeBackup } from '../../src/backup/backup.ts';
import { layoutOf } from '../../src/backup/layout.ts';
import { restoreBackup } from '../../src/backup/restore.ts';
import { scanFile } from '../../src/schema/migrate-file.ts';
import { findFormat } from '../../src/schema/registry.ts';
import { connect } from '../../src/store/sqlite/connection.ts';
import { openStore } from '../../src/store/store.ts';
import { HOUR } from '../../src/util/clock.ts';
import { ROOT } from '../schema/samples.ts';
import { ManualClock, passTime } from '../support/clock.ts';
import { scratch } from '../support/home.ts';
import { until } from '../support/wait.ts';
import { makeWorld, wordsOf } from '../support/world.ts';

// Each release leaves a backup of one installation in use, which every later release must carry on from.

const FOLDER = join(ROOT, 'formats/releases');
const CURRENT = `${manifest.version}.tar.gz`;
// A grant holds for one folder, so the command runs in one that every machine has.
const HOST = { allowed_commands: ['echo'], allowed_cwd: ['/usr'], rules: [{ command: 'echo', action: 'confirm' }] };
const SECTIONS = {
  telegram: { max_sends_per_second: 0 },
  scheduler: { enabled: true },
  gateway: { enabled: true, bridges: { host: HOST } },
};
const ECHO = 'call host_execute {"bridge": "host", "command": "echo granted"}';

const launch = defineTool({
  name: 'launch',
  description: 'Needs approval.',
  args: { what: z.string() },
  review: async ({ what }) => ({ subject: what, reason: 'It cannot be undone.' }),
  run: async ({ what }) => `launched ${what}`,
});

async function record() {
  const { home, tg, embed, ask } = await makeWorld(SECTIONS);
  await embed({ clock: new ManualClock(), tools: [launch] });
  await ask('a word on marmalade');
  await ask('/new');
  await ask('call remember {"fact": "Likes tea."}');
  await ask('call schedule_task {"prompt": "stretch", "schedule_type": "interval", "schedule_value": "3600"}');
  tg.press(await ask(ECHO), /Always/);
  await until(() => tg.matching('result: granted', 42)[0]);
  await ask('call launch {"what": "the kite"}');
  await writeBackup(layoutOf(home.runtime()), join(FOLDER, CURRENT));
}

function structureOf(dataDir: string) {
  const db = connect(dataDir);
  const sql = "SELECT sql FROM sqlite_master WHERE tbl_name NOT IN ('checkpoints', 'writes') ORDER BY name";
  const statements = db.prepare<[], string | null>(sql).pluck().all();
  db.close();
  return statements.map((text) => text?.replace(/\s+/g, ' '));
}

if (import.meta.env.MODE === 'record') it('records this release', record);

it('this release has a sample', () => {
  expect(existsSync(join(FOLDER, CURRENT)), 'Run `npx vitest run --mode record releases`').toBe(true);
});

describe.each(readdirSync(FOLDER))('the installation in %s', (name) => {
  it('is restored, upgraded and carried on', async () => {
    const { home, tg, model, embed, ask } = await makeWorld(SECTIONS);
    await restoreBackup(layoutOf(home.runtime()), join(FOLDER, name));
    expect(structureOf(home.data), 'A released migration step never changes').toEqual(structureOf(scratch()));
    const logs = { audit: 'audit.jsonl', 'session-line': 'sessions/telegram_42_s1.jsonl' };
    for (const [format, file] of Object.entries(logs)) {
      const { current, migrated, rejected } = await scanFile(findFormat(format), join(home.data, file), {});
      expect([current + migrated > 0, rejected]).toEqual([true, 0]);
    }

    // This Telegram numbers its updates from the start again, so they would count as repeats.
    connect(home.data).exec('DELETE FROM seen').close();
    const clock = new ManualClock();
    await embed({ clock, tools: [launch] });
    tg.say('still there?');
    await until(() => tg.matching('re: still there?', 42)[0]);
    const { system, messages } = model.requests.at(-1);
    const texts = messages.map(({ text }) => wordsOf(text));
    expect(system).toContain('Likes tea.');
    expect(texts[0]).toContain('call remember');
    // The call that waited for approval is read from its checkpoint, and denied by the new message.
    expect(messages.filter(({ role }) => role === 'tool').at(-1).text).toMatch(/denied|not run/i);
    expect((await ask(ECHO)).text).toContain('result: granted');
    expect((await ask('call search_history {"query": "marmalade"}')).text).toContain('a word on marmalade');
    clock.advance(HOUR);
    // The jump may time out a send that is still open, and its retry waits on this clock.
    await passTime(clock, 50, () => tg.matching('stretch', 42)[0], 'the scheduled task');

    const store = await openStore(home.runtime());
    const usage = await store.usage.since('2026-06-01').finally(() => store.close());
    expect(usage.calls).toBeGreaterThan(model.requests.length);
  });
});
