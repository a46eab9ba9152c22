import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { type Clock, SECOND } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import { randomId } from '../../util/secret.ts';
import {
  type ExecutionEvent,
  type ExecutionInfo,
  MAX_BODY_BYTES,
  type OutputStream,
  type RunResult,
  type Signal,
} from '../protocol.ts';
import { Chain, type Launch } from './chain.ts';
import type { ProcessGroups } from './groups.ts';
import { Capture, OutputLog } from './output.ts';
import type { Plugins } from './plugins.ts';
import { Refusal } from './refusal.ts';

export interface Job extends Launch {
  bridge: string;
  command: string;
  /** Seconds; 0 is no limit. */
  timeout: number;
  maxOutput: number;
}

interface Surroundings {
  clock: Clock;
  groups: ProcessGroups;
  plugins: Plugins;
  folder: string;
  maxLogBytes: number;
}

/** One run, from its start until it is forgotten. */
export class Execution {
  readonly id = randomId(8);
  readonly log: OutputLog;
  private readonly startedAt: number;
  private readonly chain: Chain;
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private readonly captures: Record<OutputStream, Capture>;
  private readonly decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  private ending?: { at: number; returncode: number; error?: string };
  private timedOut = false;

  constructor(
    private readonly job: Job,
    private readonly around: Surroundings,
  ) {
    this.startedAt = around.clock.now();
    this.log = new OutputLog(join(around.folder, `${this.id}.log`), around.maxLogBytes);
    this.captures = { stdout: new Capture(job.maxOutput), stderr: new Capture(job.maxOutput) };
    this.chain = new Chain(job, around.groups, (stream, chunk) => {
      this.captures[stream].add(chunk);
      if (!this.log.truncated || around.plugins.wantOutput) this.record(stream, this.decoders[stream].write(chunk));
    });
  }

  get info(): ExecutionInfo {
    const { id, job, ending, startedAt } = this;
    return {
      ...{ id, bridge: job.bridge, command: job.command, cwd: job.cwd },
      status: ending ? 'exited' : 'running',
      started_at: new Date(startedAt).toISOString(),
      ...(ending && {
        ended_at: new Date(ending.at).toISOString(),
        duration_ms: ending.at - startedAt,
        returncode: ending.returncode,
      }),
      timed_out: this.timedOut,
      truncated: this.log.truncated,
    };
  }

  /** Called once. Rejects with a Refusal when a program is there but could not be started. */
  async run(): Promise<RunResult> {
    const { job, around, captures } = this;
    const finished = new AbortController();
    if (job.timeout > 0) {
      void around.clock.sleep(job.timeout * SECOND, finished.signal).then(() => {
        if (finished.signal.aborted) return;
        this.timedOut = true;
        this.kill();
      });
    }
    around.plugins.tell('onStart', this.info);
    const outcome = await this.chain.run().then(
      (code) => ({ returncode: this.timedOut ? -1 : code, error: undefined }),
      (error) => ({ returncode: 126, error: `could not run the command: ${messageOf(error)}` }),
    );
    finished.abort(null);
    for (const stream of ['stdout', 'stderr'] as const) this.record(stream, this.decoders[stream].end());
    const notice = this.timedOut ? `Command timed out after ${job.timeout} s` : '';
    this.record('stderr', notice);
    this.log.close();
    this.ending = { at: around.clock.now(), ...outcome };
    this.changes.emit('change');
    around.plugins.tell('onEnd', this.info);

    const [stdout, stderr] = [captures.stdout.take(), [captures.stderr.take(), notice].filter(Boolean).join('\n')];
    if (outcome.error) throw new Refusal(500, outcome.error);
    const truncated = captures.stdout.truncated || captures.stderr.truncated;
    return { stdout, stderr, ...this.info, returncode: outcome.returncode, truncated };
  }

  /** Ends its process groups at once. Harmless when it is over. */
  kill(): void {
    this.chain.signal('SIGKILL');
  }

  signal(signal: Signal): void {
    this.requireRunning();
    this.chain.signal(signal);
  }

  write(data: string, end: boolean): void {
    if (!this.job.input)
      throw new Refusal(403, `input not allowed: it takes a background run on a bridge with allow_stdin`);
    this.requireRunning();
    const { stdin } = this.chain;
    if (!stdin?.writable) throw new Refusal(409, `the input of execution ${this.id} is closed`);
    if (data && stdin.writableLength > MAX_BODY_BYTES)
      throw new Refusal(429, 'the command has not read the earlier input yet');
    if (data) stdin.write(data);
    if (end) stdin.end();
  }

  /** Its status, its output from `offset` on as it comes, and its end. Stops early when `stop` aborts. */
  async *events(offset: number, stop: AbortSignal): AsyncGenerator<ExecutionEvent> {
    yield { event: 'status', data: this.info };
    for (let at = offset; !stop.aborted; ) {
      if (at < this.log.size) {
        const piece = await this.log.read(at).catch(() => undefined);
        if (!piece)
          return yield { event: 'error', data: { error: `the log of execution ${this.id} has been removed` } };
        at = piece.next;
        yield { event: 'output', id: at, data: { stream: piece.stream, text: piece.text } };
      } else if (this.ending) {
        const { error } = this.ending;
        return yield error ? { event: 'error', data: { error } } : { event: 'exit', data: this.info };
      } else {
        await once(this.changes, 'change', { signal: stop }).catch(() => {});
      }
    }
  }

  private record(stream: OutputStream, text: string): void {
    if (!text || this.ending) return;
    this.log.append(stream, text);
    this.around.plugins.tell('onOutput', { id: this.id, stream, text });
    this.changes.emit('change');
  }

  private requireRunning(): void {
    if (this.ending) throw new Refusal(409, `execution ${this.id} has ended`);
  }
}
