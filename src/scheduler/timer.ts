import { addressOf } from '../channels/address.ts';
import type { Runtime } from '../runtime.ts';
import type { Task } from '../schema/formats/task.ts';
import type { TaskInput } from '../store/inbox.ts';
import type { Store } from '../store/store.ts';
import { MINUTE, SECOND } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';

const BATCH = 200;
/** Timers stand still while a machine sleeps, so the clock is looked at again this often. */
const LONGEST_WAIT_MS = MINUTE;

function inputFor(task: Task, dueAt: number, now: number): TaskInput {
  const { id: taskId, isPrivate, creator: sender } = task;
  // The role is looked up again when the run starts.
  const origin = { ...addressOf(task), isPrivate, sender, role: 'guest', taskId } as const;
  return { kind: 'task', key: `task:${taskId}:${dueAt}`, origin, at: now, taskId, dueAt };
}

async function fireDue({ clock, log }: Runtime, { tasks }: Store): Promise<void> {
  const due = await tasks.due(BATCH);
  if (due.length === 0) return;
  const { nextRun } = await import('./schedule.ts');
  const now = clock.now();
  const fire = (task: Task): Promise<void> => {
    const dueAt = task.nextRunAt ?? now;
    let next: number | null = null;
    try {
      // Counting from now makes all the runs that were missed into this one.
      next = nextRun(task, now, dueAt);
    } catch (error) {
      log.error('A task has a schedule that cannot be read, and runs for the last time', {
        task: task.id,
        cause: messageOf(error),
      });
    }
    return tasks.fire(inputFor(task, dueAt, now), next);
  };
  await Promise.all(due.map(fire));
}

/** Sleeps until a task is due or changes, and puts due runs in the inbox, until `stop` aborts. */
export async function keepTime(runtime: Runtime, store: Store, stop: AbortSignal): Promise<void> {
  const { clock, log } = runtime;
  let alarm = new AbortController();
  store.db.onSignal((signal) => signal.kind === 'tasks' && alarm.abort());
  stop.addEventListener('abort', () => alarm.abort());
  while (!stop.aborted) {
    alarm = new AbortController();
    let waitMs = 5 * SECOND;
    try {
      await fireDue(runtime, store);
      const dueAt = (await store.tasks.nextDueAt()) ?? Number.POSITIVE_INFINITY;
      waitMs = Math.min(dueAt - clock.now(), LONGEST_WAIT_MS);
    } catch (error) {
      log.error('Due tasks could not be started; trying again', { cause: messageOf(error) });
    }
    await clock.sleep(waitMs, alarm.signal);
  }
}
