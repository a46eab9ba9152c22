import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Runtime } from '../../runtime.ts';
import { DAY, HOUR } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import type { RunResult } from '../protocol.ts';
import { Execution, type Job } from './execution.ts';
import { ProcessGroups } from './groups.ts';
import type { Plugins } from './plugins.ts';
import { prune } from './prune.ts';
import { Refusal } from './refusal.ts';

export interface Run {
  execution: Execution;
  /** It may be left unawaited. */
  result: Promise<RunResult>;
}

const REMEMBERED_RUNS = 200;

/** The running commands, the latest finished ones, and their logs. */
export class Executions {
  private readonly known = new Map<string, Execution>();
  private readonly running = new Map<Execution, Promise<unknown>>();
  private readonly groups = new ProcessGroups();
  private readonly folder: string;
  private pruned = { at: -Infinity, bytesSince: 0, done: Promise.resolve() };
  private closed = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly plugins: Plugins,
  ) {
    this.folder = join(runtime.config.agent.data_dir, 'executions');
  }

  requireRoom(): void {
    const limit = this.runtime.config.gateway.max_concurrent;
    if (this.closed) throw new Refusal(503, 'the gateway is stopping');
    if (this.running.size >= limit)
      throw new Refusal(429, `${limit} commands are running already (gateway.max_concurrent); try again shortly`);
  }

  start(job: Job, onEnd: (execution: Execution) => void): Run {
    this.requireRoom();
    const { folder, groups, plugins } = this;
    const { clock, config, log } = this.runtime;
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const execution = new Execution(job, { clock, groups, plugins, folder, maxLogBytes: config.gateway.max_log_bytes });
    const result = execution.run().finally(() => {
      this.running.delete(execution);
      this.tidy(execution.log.size);
      try {
        onEnd(execution);
      } catch (error) {
        log.error('A run could not be audited', { id: execution.id, error: messageOf(error) });
      }
    });
    this.known.set(execution.id, execution);
    this.running.set(
      execution,
      result.catch(() => {}),
    );
    return { execution, result };
  }

  get(id: string): Execution {
    const execution = this.known.get(id);
    if (!execution)
      throw new Refusal(404, `no execution '${id}': the gateway knows the last ${REMEMBERED_RUNS} since its start`);
    return execution;
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const execution of this.running.keys()) execution.kill();
    await Promise.all(this.running.values());
    this.groups.close();
    await this.pruned.done;
  }

  private tidy(bytesAdded: number): void {
    for (const [id, execution] of this.known) {
      if (this.known.size > REMEMBERED_RUNS && !this.running.has(execution)) this.known.delete(id);
    }
    const { clock, config, log } = this.runtime;
    const { max_log_days, max_total_log_bytes } = config.gateway;
    this.pruned.bytesSince += bytesAdded;
    // Listing the folder after every small run would cost more than the run.
    if (clock.now() - this.pruned.at < HOUR && this.pruned.bytesSince < max_total_log_bytes / 20) return;
    const inUse = [...this.running.keys()].map((execution) => execution.log.file);
    const done = this.pruned.done
      .then(() => prune(this.folder, clock.now() - max_log_days * DAY, max_total_log_bytes, inUse))
      .catch((error) => log.warn('Old logs could not be removed', { error: messageOf(error) }));
    this.pruned = { at: clock.now(), bytesSince: 0, done };
  }
}
