import type { Clock } from '../../src/util/clock.ts';
import { until } from './wait.ts';

/** A clock that moves only when the test moves it. */
export class ManualClock implements Clock {
  private time: number;
  private readonly sleepers = new Set<{ until: number; wake: () => void }>();

  constructor(start: string | number = '2026-06-01T12:00:00Z') {
    this.time = new Date(start).getTime();
  }

  now() {
    return this.time;
  }

  sleep(ms: number, signal?: AbortSignal) {
    return new Promise<void>((resolve) => {
      if (ms <= 0 || signal?.aborted) return resolve();
      const wake = () => {
        this.sleepers.delete(sleeper);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      const sleeper = { until: this.time + ms, wake };
      this.sleepers.add(sleeper);
      signal?.addEventListener('abort', wake);
    });
  }

  /** How long each pending sleep has left. */
  get waits() {
    return [...this.sleepers].map(({ until }) => until - this.time);
  }

  advance(ms: number) {
    this.time += ms;
    for (const sleeper of [...this.sleepers]) if (sleeper.until <= this.time) sleeper.wake();
  }

  advanceTo(time: string | number) {
    this.advance(new Date(time).getTime() - this.time);
  }
}

/** Moves the clock on in steps until `probe` holds. */
export const passTime = <T>(clock: ManualClock, stepMs: number, probe: () => T, what?: string) =>
  until(() => probe() || void clock.advance(stepMs), what);
