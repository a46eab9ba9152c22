import { fork } from 'node:child_process';
import { Worker } from 'node:worker_threads';
import { messageOf, UserError } from './errors.ts';

// Parsers of other people's documents run in a process of their own, which ends with the job. A document made to
// take for ever, or all memory, then costs that process only, and the parser's libraries never weigh on Conure's.

const MAX_SECONDS = 60;
const MAX_MEGABYTES = 768;

type Outcome<Output> = { output: Output } | { error: string };

/**
 * Gives `input` to one of the build's entry points, which calls `serveIsolated`. Every failure is a UserError.
 * Import this file lazily: it is then two folders below the package's root, in the bundle as in the source.
 */
export function runIsolated<Output>(entry: string, input: object, signal?: AbortSignal): Promise<Output> {
  const child = fork(new URL(`../../dist/${entry}.js`, import.meta.url), {
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    execArgv: [],
    env: {},
    signal,
    killSignal: 'SIGKILL',
  });
  return new Promise((resolve, reject) => {
    const fail = (message: string): void => reject(new UserError(message));
    child.on('message', (outcome: Outcome<Output>) => {
      if ('output' in outcome) resolve(outcome.output);
      else fail(outcome.error);
      child.kill('SIGKILL');
    });
    child.on('error', (error) => fail(`The document was not read: ${error.message}`));
    child.on('close', (code) => {
      if (code === null) fail(`The document takes more than ${MAX_SECONDS} s or ${MAX_MEGABYTES} MB to read.`);
      else fail(`The reader dist/${entry}.js failed with exit code ${code}. Build or install Conure again.`);
    });
    // A child that died before it took the input is reported by 'close'.
    child.send(input, () => {});
  });
}

/** A thread, because a busy parser lets no timer of its own thread fire. */
const WATCHDOG = `setInterval(() => {
  const spent = process.uptime() > ${MAX_SECONDS} || process.memoryUsage.rss() > ${MAX_MEGABYTES} * 2 ** 20;
  if (spent || process.ppid !== ${process.ppid}) process.kill(process.pid, 'SIGKILL');
}, 100)`;

export function serveIsolated<Input, Output>(job: (input: Input) => Output | Promise<Output>): void {
  new Worker(WATCHDOG, { eval: true }).unref();
  process.on('message', async (input: Input) => {
    try {
      process.send?.({ output: await job(input) });
    } catch (error) {
      process.send?.({ error: messageOf(error) });
    }
  });
}
