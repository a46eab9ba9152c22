import type { Runtime } from '../../runtime.ts';
import type { LaneWorker, Workers } from '../database.ts';
import { retrying } from '../retrying.ts';

/** Lanes within one process: each runs alone, and at most `concurrency` run side by side, oldest wake first. */
export class Lanes implements Workers {
  private readonly woken = new Set<string>();
  private readonly running = new Map<string, Promise<void>>();
  private readonly timers = new Map<string, AbortController>();
  private readonly attempt: LaneWorker;
  private stopped = false;

  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
    private readonly concurrency: number,
    worker: LaneWorker,
  ) {
    this.attempt = retrying(worker, runtime.log);
  }

  wake(lane: string): void {
    this.timers.get(lane)?.abort();
    this.timers.delete(lane);
    this.woken.add(lane);
    this.dispatch();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    for (const timer of this.timers.values()) timer.abort();
    await Promise.all(this.running.values());
  }

  private dispatch(): void {
    for (const lane of this.woken) {
      if (this.stopped || this.running.size >= this.concurrency) return;
      if (this.running.has(lane)) continue;
      this.woken.delete(lane);
      this.running.set(lane, this.run(lane));
    }
  }

  private async run(lane: string): Promise<void> {
    const waitMs = await this.attempt(lane);
    this.running.delete(lane);
    if (waitMs !== undefined && !this.woken.has(lane) && !this.stopped) this.wakeAfter(lane, waitMs);
    this.dispatch();
  }

  private wakeAfter(lane: string, ms: number): void {
    if (ms <= 0) return void this.woken.add(lane);
    const timer = new AbortController();
    this.timers.set(lane, timer);
    void this.runtime.clock.sleep(ms, timer.signal).then(() => timer.signal.aborted || this.wake(lane));
  }
}
