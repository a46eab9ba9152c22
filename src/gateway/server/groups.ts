import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Writable } from 'node:stream';

/** Keeps the last list that it was sent, and ends those groups when its input closes. */
const WATCHDOG = 'while read -r line; do groups=$line; done; for group in $groups; do kill -s KILL -- "-$group"; done';

export function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch {
    // The group has already ended.
  }
}

/** The process groups of running commands. A small watchdog ends them even when the gateway is killed outright. */
export class ProcessGroups {
  private readonly live = new Set<number>();
  private watchdog?: ChildProcessByStdio<Writable, null, null>;

  add(pid: number): void {
    this.live.add(pid);
    this.report();
  }

  /** Kills whatever is left of a group. */
  end(pid: number): void {
    if (!this.live.delete(pid)) return;
    signalGroup(pid, 'SIGKILL');
    this.report();
  }

  close(): void {
    this.watchdog?.stdin.end();
  }

  private report(): void {
    if (!this.watchdog) {
      this.watchdog = spawn('/bin/sh', ['-c', WATCHDOG], {
        detached: true,
        stdio: ['pipe', 'ignore', 'ignore'],
        env: {},
        cwd: '/',
      });
      // Without it, commands still end at every stop but SIGKILL.
      for (const part of [this.watchdog, this.watchdog.stdin]) part.on('error', () => {});
      this.watchdog.unref();
    }
    this.watchdog.stdin?.write(`${[...this.live].join(' ')}\n`);
  }
}
