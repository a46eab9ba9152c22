import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { onTestFinished } from 'vitest';
import { defineTool } from '../../../src/agent/tools/tool.ts';
import { systemClock } from '../../../src/util/clock.ts';
import { makeHome } from '../../support/home.ts';
import { until } from '../../support/wait.ts';
import type { makeWorld } from '../../support/world.ts';

export type World = Awaited<ReturnType<typeof makeWorld>>;

/** Programs for a bridge. Each notes its pid in a file; `slow` then sleeps, and `guarded` needs approval. */
export function programs() {
  const { write } = makeHome();
  const file = write('runs.txt', '');
  const make = (name: string, rest: string) => write(name, `#!/bin/sh\necho $$ >> '${file}'\n${rest}\n`, 0o755);
  const paths = { quick: make('quick', 'echo ran'), slow: make('slow', 'exec sleep 60'), guarded: make('guarded', '') };
  const rules = [{ command: paths.guarded, action: 'confirm' }];
  return {
    gateway: { enabled: true, bridges: { host: { allowed_commands: [paths.quick, paths.slow], rules } } },
    /** What to write for the obedient model to run one. */
    call: (name: keyof typeof paths) => `call host_execute ${JSON.stringify({ bridge: 'host', command: paths[name] })}`,
    pids: () => readFileSync(file, 'utf8').split('\n').filter(Boolean).map(Number),
  };
}

/** A tool with no arguments. */
export const toolOf = (name: string, run: () => string | Promise<string>) =>
  defineTool({ name, description: name, args: {}, run: async () => run() });

/** A second connection to the world's database. */
export function database({ home }: World) {
  const db = new Sqlite(join(home.data, 'conure.db'));
  onTestFinished(() => void db.close());
  return db;
}

export const textsTo = ({ tg }: World, chat = 42) => tg.matching('', chat).map(({ text }) => text);

/** Resolves once all that was written has been stored and confirmed. */
export const taken = ({ tg }: World) => until(() => tg.unconfirmed() === 0, 'the updates to be confirmed');

export const folderSize = (folder: string) =>
  readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

/** A clock whose date the test sets, while its waits are real: a jump times nothing out. */
export function calendarClock(start = '2026-06-01T12:00:00Z') {
  let time = Date.parse(start);
  const advance = (ms: number) => {
    time += ms;
  };
  return { ...systemClock, now: () => time, advance };
}
