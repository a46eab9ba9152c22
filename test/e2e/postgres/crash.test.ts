import { expect, it } from 'vitest';
import { crashRun } from '../../support/crash.ts';
import { describePostgres, freshDatabase } from '../../support/postgres.ts';

describePostgres('three processes on one database', () => {
  it('lose, repeat and reorder nothing while they are killed and paused at random', { timeout: 240_000 }, async () => {
    const { problems, counts } = await crashRun({
      seed: Number(process.env.SEED ?? 9),
      processes: 3,
      kills: Number(process.env.KILLS ?? 4),
      // Longer than the timeout and a sweep, so a paused process wakes to find its work taken.
      pauses: { count: Number(process.env.PAUSES ?? 2), ms: 4000 },
      config: { store: { url: await freshDatabase(), lock_timeout: 3 } },
    });
    if (process.env.KILLS) console.table(counts);
    expect(problems).toEqual([]);
    expect(counts.sideEffects).toBeGreaterThan(0);
    expect(counts.answered).toBeGreaterThan(counts.kills);
  });
});
