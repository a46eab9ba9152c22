import { rmSync } from 'node:fs';
import { ARCHIVE_PREFIX, parseThreadId } from '../channels/address.ts';
import type { Feature } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Store } from '../store/store.ts';
import { DAY, HOUR, MINUTE } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';
import type { SessionLog } from './session-log.ts';

/** Deletes the sessions that `/new` has ended and that are older than `days`. The one in use always stays. */
async function removeOldSessions(
  { clock }: Runtime,
  { threads }: Store,
  sessionLog: SessionLog,
  days: number,
): Promise<void> {
  for (const { id, lastAt } of await threads.list()) {
    if (lastAt > clock.now() - days * DAY) continue;
    if (!id.startsWith(ARCHIVE_PREFIX) && id === (await threads.current(parseThreadId(id).conversation))) continue;
    rmSync(sessionLog.fileOf(id), { force: true });
    await threads.remove(id);
  }
}

/** Clears out what is no longer needed: a minute after the start, and then every six hours. */
export function createHousekeeping(runtime: Runtime, store: Store, sessionLog: SessionLog): Feature {
  const { clock, config, log } = runtime;
  const { retention_days: days } = config.store;
  const stop = new AbortController();
  let loop: Promise<void> | undefined;

  async function keepHouse(): Promise<void> {
    await clock.sleep(MINUTE, stop.signal);
    while (!stop.signal.aborted) {
      try {
        await store.tidy();
        if (days !== undefined) await removeOldSessions(runtime, store, sessionLog, days);
      } catch (error) {
        log.warn('Old data could not be cleared out', { cause: messageOf(error) });
      }
      await clock.sleep(6 * HOUR, stop.signal);
    }
  }

  return {
    async start() {
      loop = keepHouse();
    },
    async close() {
      stop.abort();
      await loop;
    },
  };
}
