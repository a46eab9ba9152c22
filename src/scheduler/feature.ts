import { z } from 'zod';
import { defineTool, type Tool } from '../agent/tools/tool.ts';
import { addressOf, chatKey } from '../channels/address.ts';
import type { Button } from '../channels/channel.ts';
import { isTimeZone } from '../config/fields.ts';
import { type Feature, isOwnersPrivateChat, type Origin, type Reply } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Task } from '../schema/formats/task.ts';
import type { Store } from '../store/store.ts';
import type { Tasks } from '../store/tasks.ts';
import { Calendar } from '../util/calendar.ts';
import { SECOND } from '../util/clock.ts';
import { UserError } from '../util/errors.ts';
import { randomId } from '../util/secret.ts';
import { oneLine, plural, shorten } from '../util/text.ts';
import { keepTime } from './timer.ts';

const MAX_IN_CHAT = 25;
const MAX_FOR_MODEL = 100;
const RUNS_SHOWN = 10;
const ACTIONS = ['pause', 'resume', 'cancel'] as const;

type Action = (typeof ACTIONS)[number];

/** An owner's private chat sees every task; any other chat, its own. */
const isVisible = (task: Task, origin: Origin): boolean =>
  isOwnersPrivateChat(origin) || chatKey(task) === chatKey(origin);

function describe(task: Task, promptLength = 120): string {
  const schedule = task.type === 'interval' ? `every ${task.value} s` : `${task.type} ${task.value}`;
  const planned = task.state === 'active' && task.nextRunAt !== null;
  const next = planned
    ? `next run ${new Calendar(task.timezone).stamp(task.nextRunAt ?? 0)} (${task.timezone})`
    : task.state;
  const failures = task.failures > 0 ? `, failed ${plural(task.failures, 'time')} in a row` : '';
  return `${task.id}: "${shorten(oneLine(task.prompt), promptLength)}", ${schedule}, ${next}${failures}`;
}

const isOpen = ({ state }: Task): boolean => state === 'active' || state === 'paused';

/** One row, or none for a task that is over. */
function buttonsFor(task: Task): Button[][] {
  const labels = [task.state === 'paused' ? 'Resume' : 'Pause', 'Cancel'];
  const row = labels.map((label) => ({ label: `${label} ${task.id}`, data: `task:${label.toLowerCase()}:${task.id}` }));
  return isOpen(task) ? [row] : [];
}

function scheduleTool({ config, clock, calendar }: Runtime, tasks: Tasks, tiers: readonly string[]): Tool {
  // CianaParrot's skills name a tier whether or not there are any, so it is taken and ignored then.
  const tier = tiers.length > 0 ? z.enum(tiers) : z.string();
  return defineTool({
    name: 'schedule_task',
    description: 'Run a prompt later; the answer goes to this chat. verbatim sends it as written, for reminders.',
    args: {
      prompt: z.string().trim().min(1).max(20_000),
      schedule_type: z.enum(['cron', 'interval', 'once']),
      schedule_value: z.coerce.string().max(200).describe('Cron expression, seconds, or local ISO time'),
      verbatim: z.boolean().default(false),
      timezone: z.string().refine(isTimeZone, 'expected an IANA name, such as Europe/Berlin').optional(),
      model_tier: tier.optional(),
    },
    async run({ prompt, schedule_type: type, schedule_value: value, verbatim, timezone, model_tier }, { origin }) {
      const { max_tasks: maxTasks, min_interval: minInterval } = config.scheduler;
      if ((await tasks.countOpen()) >= maxTasks)
        throw new UserError(`There are ${plural(maxTasks, 'task')} already (scheduler.max_tasks). Cancel one first.`);
      const { firstRun } = await import('./schedule.ts');
      const schedule = { type, value, timezone: timezone ?? calendar.zone };
      const task: Task = {
        v: 1,
        id: randomId(4),
        prompt,
        ...schedule,
        verbatim,
        tier: model_tier,
        ...addressOf(origin),
        isPrivate: origin.isPrivate,
        creator: origin.sender,
        createdAt: clock.now(),
        state: 'active',
        nextRunAt: firstRun(schedule, clock.now(), minInterval * SECOND),
        failures: 0,
      };
      await tasks.save(task);
      return `Scheduled ${describe(task)}`;
    },
  });
}

/** The scheduler's tools, `/tasks` with its buttons, and the timer. */
export function createSchedulerFeature(runtime: Runtime, store: Store, tiers: readonly string[]): Feature {
  const { tasks } = store;
  const stop = new AbortController();
  let timer: Promise<void> | undefined;

  async function find(id: string, origin: Origin): Promise<Task> {
    const task = await tasks.get(id);
    if (!task || !isVisible(task, origin)) throw new UserError(`There is no task ${shorten(id, 40)} here.`);
    return task;
  }

  async function change(action: Action, id: string, origin: Origin): Promise<Task> {
    const found = await find(id, origin);
    if (!isOpen(found)) throw new UserError(`The task ${id} is ${found.state} already.`);
    const { nextRun } = await import('./schedule.ts');
    const changed = await tasks.change(id, (task) => {
      // Its last run may have started since it was read.
      if (!isOpen(task)) return task;
      if (action !== 'resume') return { ...task, state: action === 'pause' ? 'paused' : 'cancelled' };
      if (task.state === 'active') return task;
      const now = runtime.clock.now();
      // The planned run stands if it is still to come. A one-off whose time has passed still runs, late.
      const planned = task.nextRunAt ?? now;
      const nextRunAt = planned > now ? planned : (nextRun(task, now, planned) ?? planned);
      return { ...task, state: 'active', failures: 0, nextRunAt };
    });
    return changed ?? found;
  }

  async function list(origin: Origin, limit: number): Promise<{ shown: Task[]; text: string }> {
    const visible = (await tasks.open()).filter((task) => isVisible(task, origin));
    const shown = visible.slice(0, limit);
    const more = visible.length > limit ? [`and ${visible.length - limit} more that run later`] : [];
    return { shown, text: [...shown.map((task) => describe(task)), ...more].join('\n') || 'No tasks are scheduled.' };
  }

  async function history(id: string, origin: Origin): Promise<Reply> {
    const task = await find(id, origin);
    const local = new Calendar(task.timezone);
    const runs = (await tasks.runs(id, RUNS_SHOWN)).map(
      ({ at, outcome, note }) => `${local.stamp(at)}: ${outcome}${note ? `. ${note}` : ''}`,
    );
    return {
      text: [describe(task, 2000), ...(runs.length > 0 ? runs : ['It has not run yet.'])].join('\n'),
      buttons: buttonsFor(task),
    };
  }

  const inRuns = [
    defineTool({
      name: 'list_tasks',
      description: 'List scheduled tasks.',
      args: {},
      readOnly: true,
      run: async (_args, { origin }) => (await list(origin, MAX_FOR_MODEL)).text,
    }),
    defineTool({
      name: 'cancel_task',
      description: 'Cancel a scheduled task.',
      args: { task_id: z.coerce.string().max(100) },
      run: async ({ task_id: id }, { origin }) => describe(await change('cancel', id, origin)),
    }),
  ];
  const inChats = [scheduleTool(runtime, tasks, tiers), ...inRuns];

  return {
    tools: (origin) => (origin.taskId ? inRuns : inChats),
    commands: [
      {
        name: 'tasks',
        description: 'List, pause and cancel scheduled tasks',
        async run(id, origin) {
          if (id) return history(id, origin);
          const { shown, text } = await list(origin, MAX_IN_CHAT);
          return shown.length > 0
            ? { text: `${text}\n\n/tasks ID shows the last runs.`, buttons: shown.flatMap(buttonsFor) }
            : text;
        },
      },
    ],
    buttons: [
      {
        name: 'task',
        async run(value, origin) {
          const [name, id = ''] = value.split(':');
          const action = ACTIONS.find((known) => known === name);
          if (!action) return { notice: 'This button no longer works.' };
          const task = await change(action, id, origin);
          return { notice: 'Done.', reply: { text: describe(task), buttons: buttonsFor(task) } };
        },
      },
    ],
    async start() {
      timer = keepTime(runtime, store, stop.signal);
    },
    async close() {
      stop.abort();
      await timer;
    },
  };
}
