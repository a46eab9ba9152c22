import { backoff, SECOND } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';
import type { Logger } from '../util/log.ts';
import type { LaneWorker } from './database.ts';

/** A worker that never rejects: after a failure it asks for a pause, which grows while its lane keeps failing. */
export function retrying(worker: LaneWorker, log: Logger): LaneWorker {
  const failures = new Map<string, number>();
  return async (lane, hold) => {
    try {
      const waitMs = await worker(lane, hold);
      failures.delete(lane);
      return waitMs;
    } catch (error) {
      const count = (failures.get(lane) ?? 0) + 1;
      failures.set(lane, count);
      log.error('Work failed and will be tried again', { lane, cause: messageOf(error) });
      return backoff(count, 200, 30 * SECOND);
    }
  };
}
