import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { codeOf } from '../../util/errors.ts';
import type { Step } from '../policy/judge.ts';
import type { OutputStream } from '../protocol.ts';
import { type ProcessGroups, signalGroup } from './groups.ts';

export interface Launch {
  steps: readonly Step[];
  cwd: string;
  env: Record<string, string>;
  /** Whether the first program's standard input stays open. */
  input: boolean;
}

/** How long a finished program's children may keep its output open. */
const LINGER_MS = 1000;
const NOT_INSTALLED = 127;

/** Runs steps as a shell would join them, each program in a process group of its own. */
export class Chain {
  stdin?: Writable;
  private readonly running = new Set<number>();
  private stopped = false;

  constructor(
    private readonly launch: Launch,
    private readonly groups: ProcessGroups,
    private readonly onOutput: (stream: OutputStream, chunk: Buffer) => void,
  ) {}

  /** The exit code of the last program that ran. Rejects when one could not be started though it is there. */
  async run(): Promise<number> {
    const pipelines: Step[][] = [];
    for (const step of this.launch.steps) {
      if (step.joint === '|') pipelines.at(-1)?.push(step);
      else pipelines.push([step]);
    }
    let code = 0;
    for (const steps of pipelines) {
      const skipped = steps[0]?.joint === (code === 0 ? '||' : '&&');
      if (!skipped && !this.stopped) code = await this.runPipeline(steps);
    }
    return code;
  }

  signal(signal: NodeJS.Signals): void {
    if (['SIGINT', 'SIGTERM', 'SIGKILL', 'SIGHUP', 'SIGQUIT'].includes(signal)) this.stopped = true;
    for (const pid of this.running) signalGroup(pid, signal);
  }

  private async runPipeline(steps: readonly Step[]): Promise<number> {
    const exits: Promise<number>[] = [];
    let before: ChildProcess | undefined;
    for (const step of steps) {
      const takesInput = this.launch.input && step === this.launch.steps[0];
      const child = this.start(step, takesInput || before !== undefined, exits);
      if (takesInput) this.stdin = child?.stdin ?? undefined;
      if (before?.stdout) connect(before, before.stdout, child?.stdin);
      before = child;
    }
    before?.stdout?.on('data', (chunk: Buffer) => this.onOutput('stdout', chunk));
    try {
      return (await Promise.all(exits)).at(-1) ?? 0;
    } catch (error) {
      this.signal('SIGKILL');
      throw error;
    }
  }

  private start(
    { file, words: [name = '', ...args] }: Step,
    piped: boolean,
    exits: Promise<number>[],
  ): ChildProcess | undefined {
    const { cwd, env } = this.launch;
    const missing = (): number => {
      this.onOutput(
        'stderr',
        Buffer.from(`Command '${name}' not found: it is not installed, or not on the gateway's PATH.\n`),
      );
      return NOT_INSTALLED;
    };
    let child: ChildProcess | undefined;
    const exit = new Promise<number>((resolve, reject) => {
      if (!file) return resolve(missing());
      child = spawn(file, args, {
        cwd,
        env,
        argv0: name,
        detached: true,
        stdio: [piped ? 'pipe' : 'ignore', 'pipe', 'pipe'],
      });
      child.on('error', (error) => (codeOf(error) === 'ENOENT' ? resolve(missing()) : reject(error)));
      // A program need not read its input.
      child.stdin?.on('error', () => {});
      child.stderr?.on('data', (chunk: Buffer) => this.onOutput('stderr', chunk));
      if (child.pid !== undefined) resolve(this.supervise(child, child.pid));
    });
    exits.push(exit);
    return child?.pid === undefined ? undefined : child;
  }

  private supervise(child: ChildProcess, pid: number): Promise<number> {
    this.running.add(pid);
    this.groups.add(pid);
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      const letGo = (): void => {
        this.groups.end(pid);
        // Paused output is still owed to the next program in the pipe.
        if (child.stdout?.isPaused() && !this.stopped) timer?.refresh();
        else for (const stream of [child.stdout, child.stderr]) stream?.destroy();
      };
      child.on('exit', () => {
        timer = setTimeout(() => setImmediate(letGo), LINGER_MS);
      });
      child.on('close', (code, signal) => {
        clearTimeout(timer);
        this.running.delete(pid);
        this.groups.end(pid);
        resolve(code ?? 128 + (signal ? constants.signals[signal] : 0));
      });
    });
  }
}

/** As with a real pipe, a writer whose reader has gone gets SIGPIPE at its next write. */
function connect(writer: ChildProcess, output: Readable, input: Writable | null | undefined): void {
  const breakPipe = (): void =>
    void output
      .unpipe()
      .on('data', () => writer.kill('SIGPIPE'))
      .resume();
  if (input) output.pipe(input).on('close', breakPipe);
  else breakPipe();
  output.on('close', () => input?.end());
}
