import type { Counts } from './client.ts';

/** Far above any window, and within what either store takes. */
const MAX_COUNT = 1_000_000_000;

/**
 * Events are typed as their providers document them, and a schema for each would be paid for on every token. So only
 * what a client takes from them is checked. This throws a TypeError, as reading any other wrong shape does.
 */
export function asText(value: unknown): string {
  if (typeof value !== 'string') throw new TypeError('not text');
  return value;
}

/** A count that makes no sense is taken as never sent, so it is estimated: it must not lower or void a budget. */
export function soundCounts({ input, output, cached, cacheWritten }: Counts): Counts {
  const sound = (count: unknown, most = MAX_COUNT): number => {
    const whole = Math.ceil(Number(count));
    return whole > 0 && whole <= most ? whole : 0;
  };
  const prompt = sound(input);
  return {
    input: prompt,
    output: sound(output),
    cached: sound(cached, prompt),
    cacheWritten: sound(cacheWritten, prompt),
  };
}
