import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createHousekeeping } from '../../src/router/housekeeping.ts';
import { SessionLog } from '../../src/router/session-log.ts';
import { openStore } from '../../src/store/store.ts';
import { DAY, HOUR, MINUTE } from '../../src/util/clock.ts';
import { ManualClock } from '../support/clock.ts';
import { makeHome } from '../support/home.ts';
import { until } from '../support/wait.ts';
import { makeWorld } from '../support/world.ts';

describe('conure sessions', () => {
  it('lists, shows and exports beside a running Conure, with no control character or secret', async () => {
    const { home, embed, ask } = await makeWorld();
    await embed();
    await ask('call ls');
    await ask('/new');
    await ask('red \u001b[31m stand-in-model-key');
    const [list, show, all, missing] = await Promise.all(
      ['list --json', 'show telegram_42', 'export', 'show nobody'].map((args) =>
        home.run(['sessions', ...args.split(' ')]),
      ),
    );
    expect(JSON.parse(list.stdout)).toMatchObject([
      { id: 'telegram_42_s1', messages: 2 },
      { id: 'telegram_42', messages: 4 },
    ]);
    expect(show.stdout).toMatch(/## user.*call ls.*## assistant.*ls \{\}.*## tool.*## assistant/s);
    const records = all.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(records).toHaveLength(6);
    expect(records[0]).toMatchObject({
      thread: 'telegram_42_s1',
      role: 'user',
      text: expect.stringContaining('[redacted]'),
    });
    expect(all.stdout).not.toContain('\u001b');
    expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('sessions list') });
  });
});

describe('the data folder', () => {
  it('is readable by its owner only, in every file', async () => {
    const { home, start, ask } = await makeWorld({
      gateway: { enabled: true, bridges: { host: { allowed_commands: ['uname'] } } },
    });
    await start();
    await ask('call host_execute {"bridge": "host", "command": "uname"}');
    const names = ['.', ...readdirSync(home.data, { recursive: true, encoding: 'utf8' })];
    expect(names).toEqual(
      expect.arrayContaining(['conure.db', 'conure.db-wal', 'audit.jsonl', 'sessions/telegram_42.jsonl']),
    );
    expect(names.filter((name) => statSync(join(home.data, name)).mode & 0o077)).toEqual([]);
  });
});

describe('retention', () => {
  async function afterHousekeeping(settings: object) {
    const clock = new ManualClock();
    const runtime = makeHome({ store: settings }).runtime(clock);
    const [store, log] = [await openStore(runtime), new SessionLog(runtime)];
    const ages = { telegram_1: 31, telegram_1_s1: 29, telegram_1_s2: 0, telegram_2: 400, ciana_telegram_1: 400 };
    for (const [id, days] of Object.entries(ages)) {
      const message = { role: 'user', text: `walrus ${id}` } as const;
      await store.threads.append(id, [{ message, at: clock.now() - days * DAY }]);
      log.append(id, 'telegram', '1', message.text);
    }
    await store.threads.raiseCounters([]);
    const feature = createHousekeeping(runtime, store, log);
    onTestFinished(() => feature.close().then(() => store.close()));
    await feature.start();
    return async (ms = MINUTE) => {
      clock.advance(ms);
      await until(() => clock.waits.includes(6 * HOUR));
      const ids = (await store.threads.list()).map(({ id }) => id).sort();
      expect((await store.threads.search('walrus', 10)).map(({ threadId }) => threadId).sort()).toEqual(ids);
      expect(
        Object.keys(ages)
          .filter((id) => existsSync(log.fileOf(id)))
          .sort(),
      ).toEqual(ids);
      return ids;
    };
  }

  it('deletes ended sessions with their logs and search entries as they age, and never the one in use', async () => {
    const remaining = await afterHousekeeping({ retention_days: 30 });
    expect(await remaining()).toEqual(['telegram_1_s1', 'telegram_1_s2', 'telegram_2']);
    expect(await remaining(90 * DAY)).toEqual(['telegram_1_s2', 'telegram_2']);
  });

  it('deletes nothing by default', async () => {
    expect(await (await afterHousekeeping({}))()).toHaveLength(5);
  });
});
