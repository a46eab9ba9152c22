import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { importFromCiana } from '../../src/import/ciana.ts';
import { openStore } from '../../src/store/store.ts';
import { makeHome } from '../support/home.ts';

export const APOLOGY = 'Sorry, I encountered an error. Please try again.';

/** A log line as Python writes it, at this minute of one morning. */
export const line = (minute: number, role: string, content: string) =>
  `{"role": "${role}", "content": ${JSON.stringify(content)}, "ts": "2026-03-01T09:${String(minute).padStart(2, '0')}:00.123456+00:00", "channel": "telegram", "user_id": ${role === 'user' ? '"42"' : null}}\n`;

export const task = (id: string, fields: object = {}) => ({
  id,
  prompt: `Prompt of ${id}`,
  type: 'cron',
  value: '0 9 * * *',
  channel: 'telegram',
  chat_id: '42',
  created_at: '2026-03-01T08:00:00.000001+00:00',
  last_run: '2026-03-05T09:00:30.000001+00:00',
  ...fields,
});

/** A CianaParrot folder with these files, and an empty folder to import it into. */
export function moving(files: Record<string, string | Uint8Array> = {}) {
  const [old, home] = [makeHome(), makeHome()];
  rmSync(home.file);
  old.write('config.yaml', readFileSync(join(import.meta.dirname, '../../formats/config/v1.sample.yaml')));
  for (const [name, content] of Object.entries(files)) old.write(name, content);
  const run = async () => (await importFromCiana(old.dir, home.file, home.env)).report;
  async function stored() {
    const store = await openStore(home.runtime());
    const threads: Record<string, string[]> = {};
    for (const { id } of await store.threads.list()) {
      threads[id] = (await store.threads.read(id)).map(({ message }) => message.text.replace(/^\[.*?\] \[.*?\]: /, ''));
    }
    const tasks = Object.fromEntries((await store.tasks.open()).map((one) => [one.id, one]));
    const current = await store.threads.current('telegram_42');
    await store.close();
    return { threads, tasks, current };
  }
  return { old, home, run, stored };
}
