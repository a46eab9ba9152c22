import type { Clock } from './clock.ts';
import { UserError } from './errors.ts';

/** Settles as `work` does, but rejects with the signal's reason as soon as it aborts, even if `work` pays no heed. */
export function abortable<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits for `work`, but no longer than `ms`. Says whether it ended in time. */
export async function endsWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, ms, false);
  });
  return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer));
}

/** Runs `job` with a signal that aborts at `stop` or after `ms`. Past the limit, it fails with `message`. */
export async function withTimeLimit<Result>(
  { clock, ms, stop, message }: { clock: Clock; ms: number; stop: AbortSignal; message: string },
  job: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  stop.throwIfAborted();
  const over = new AbortController();
  const abort = (): void => over.abort();
  stop.addEventListener('abort', abort);
  void clock.sleep(ms, over.signal).then(abort);
  try {
    return await job(over.signal);
  } catch (error) {
    stop.throwIfAborted();
    throw over.signal.aborted ? new UserError(message) : error;
  } finally {
    stop.removeEventListener('abort', abort);
    abort();
  }
}
