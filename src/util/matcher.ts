import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

// Source text, so that it needs no file of its own in the bundle.
const WORKER = `
const { parentPort } = require('node:worker_threads');
parentPort.on('message', ({ pattern, lines }) => {
  parentPort.postMessage(lines.flatMap((line, index) => {
    const at = line.search(pattern);
    return at < 0 ? [] : [{ index, at }];
  }));
});`;

/** Which lines match, and where in each. One call at a time. */
export type Match = (pattern: RegExp, lines: readonly string[]) => Promise<{ index: number; at: number }[]>;

/** Matches in a thread that `signal` ends: a pattern can take for ever, and the assistant must go on answering. */
export async function withMatcher<T>(signal: AbortSignal, work: (match: Match) => Promise<T>): Promise<T> {
  const worker = new Worker(WORKER, { eval: true, execArgv: [] });
  try {
    await once(worker, 'online');
    return await work(async (pattern, lines) => {
      worker.postMessage({ pattern, lines });
      const [found] = await once(worker, 'message', { signal });
      return found;
    });
  } finally {
    await worker.terminate();
  }
}
