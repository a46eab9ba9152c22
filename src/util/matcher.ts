import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

// Source text, so that it needs no file of its own in the bundle.
const WORKER = `
const { parentPort } = require('node:worker_threads');
function replace({ text, pattern, content, maxLength }) {
  let count = 0;
  for (const _ of text.matchAll(pattern)) count++;
  const replaced = text.replace(pattern, content);
  return { count, text: replaced.length > maxLength ? undefined : replaced };
}
parentPort.on('message', ({ pattern, lines, replacement }) => {
  if (replacement) return parentPort.postMessage(replace(replacement));
  parentPort.postMessage(lines.flatMap((line, index) => {
    const at = line.search(pattern);
    return at < 0 ? [] : [{ index, at }];
  }));
});`;

/** Which lines match, and where in each. One call at a time. */
export type Match = (pattern: RegExp, lines: readonly string[]) => Promise<{ index: number; at: number }[]>;

type Send = <Result>(job: object) => Promise<Result>;

/** A pattern can take for ever, and the process must go on answering, so it runs in a thread that `signal` ends. */
async function inThread<T>(signal: AbortSignal, work: (send: Send) => Promise<T>): Promise<T> {
  const worker = new Worker(WORKER, { eval: true, execArgv: [] });
  try {
    await once(worker, 'online');
    return await work(async (job) => {
      worker.postMessage(job);
      const [result] = await once(worker, 'message', { signal });
      return result;
    });
  } finally {
    await worker.terminate();
  }
}

export function withMatcher<T>(signal: AbortSignal, work: (match: Match) => Promise<T>): Promise<T> {
  return inThread(signal, (send) => work((pattern, lines) => send({ pattern, lines })));
}

/** Replaces and counts the matches of a global pattern. There is no `text` when it would pass `maxLength`. */
export function replaceInThread(
  replacement: { text: string; pattern: RegExp; content: string; maxLength: number },
  signal: AbortSignal,
): Promise<{ count: number; text?: string }> {
  return inThread(signal, (send) => send({ replacement }));
}
