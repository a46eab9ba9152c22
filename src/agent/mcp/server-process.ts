import { type ChildProcess, type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { type JSONRPCMessage, ReadBuffer, serializeMessage, type Transport } from '@modelcontextprotocol/client';
import type { Environment } from '../../config/config.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { MAX_MESSAGE_BYTES, TOO_LARGE } from './server.ts';

/** How long a server gets to leave by itself, once its input has ended or its own process is gone. */
const GRACE_MS = 300;
const KEPT_STDERR = 4000;

/**
 * Waits for the end of its input, then ends process group $1: politely, and after a second by force. Only Conure
 * holds that input open, so the kernel ends it however Conure dies.
 */
const WATCHER = `read _
kill -s TERM -- "-$1" || exit
for _ in 1 2 3 4 5 6 7 8 9 10; do sleep 0.1; kill -s 0 -- "-$1" || exit; done
kill -s KILL -- "-$1"`;

interface Launch {
  command: string;
  args: readonly string[];
  env: Environment;
  cwd: string;
}

function ended(child: ChildProcess): Promise<void> {
  return new Promise((resolve) => child.on('close', resolve).on('error', () => resolve()));
}

/** The stdio transport. The SDK's own ends only the process that it started, which leaves a launcher's child behind. */
export class ServerProcess implements Transport {
  onmessage?: (message: JSONRPCMessage) => void;
  onclose?: () => void;
  /** Why it ended, if it was not asked to. */
  failure?: string;
  /** The end of what it wrote to standard error. The SDK knows a stdio transport by this member and `pid`. */
  stderr = '';
  pid?: number;
  private running?: { child: ChildProcessWithoutNullStreams; exited: Promise<void>; stopGroup(): Promise<void> };
  private closing?: Promise<void>;

  constructor(private readonly launch: Launch) {}

  async start(): Promise<void> {
    const { command, args, env, cwd } = this.launch;
    if (!existsSync(cwd)) throw new UserError(`its folder ${cwd} does not exist`);
    const child = spawn(command, args, { env, cwd, detached: true });
    if (child.pid === undefined) {
      const [error] = await once(child, 'error');
      const hint = command.includes(' ') ? 'put its arguments in args' : 'install it or give its full path';
      throw new UserError(codeOf(error) === 'ENOENT' ? `"${command}" was not found: ${hint}` : messageOf(error));
    }
    this.pid = child.pid;
    const watcher = spawn('/bin/sh', ['-c', WATCHER, 'conure-mcp-watcher', `${child.pid}`], {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
      detached: true,
    });
    const watcherEnded = ended(watcher);
    const stopGroup = (): Promise<void> => {
      watcher.stdin?.destroy();
      return watcherEnded;
    };
    this.running = { child, exited: ended(child), stopGroup };
    this.listen(child);
  }

  private listen(child: ChildProcessWithoutNullStreams): void {
    const buffer = new ReadBuffer({ maxBufferSize: MAX_MESSAGE_BYTES });
    child.stdout.on('data', (chunk: Buffer) => {
      try {
        buffer.append(chunk);
      } catch {
        return this.fail(TOO_LARGE);
      }
      for (;;) {
        try {
          const message = buffer.readMessage();
          if (!message) return;
          this.onmessage?.(message);
        } catch {
          // Many servers log to standard output. The line is used up, and the next may be a message.
        }
      }
    });
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.stderr = (this.stderr + text).slice(-KEPT_STDERR);
    });
    // A write to a dead server is reported by its exit.
    child.stdin.on('error', () => {});
    child.on('exit', (code, signal) => this.fail(signal ? `ended by ${signal}` : `exited with code ${code}`));
  }

  private fail(cause: string): void {
    if (!this.closing) this.failure = cause;
    void this.close();
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.running?.child.stdin.write(serializeMessage(message));
  }

  /** Resolves when the server's whole process group is gone. */
  close(): Promise<void> {
    this.closing ??= this.stop().then(() => this.onclose?.());
    return this.closing;
  }

  private async stop(): Promise<void> {
    if (!this.running) return;
    const { child, exited, stopGroup } = this.running;
    child.stdin.end();
    await Promise.race([exited, setTimeout(GRACE_MS, undefined, { ref: false })]);
    await stopGroup();
    // For a system with no /bin/sh, and for pipes that a process outside the group still holds.
    child.kill('SIGKILL');
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
    await exited;
  }
}
