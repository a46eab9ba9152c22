import type { Agent } from '../agent/agent.ts';
import { describeCalls } from '../router/details.ts';
import type { Post } from '../router/post.ts';
import type { TurnHandler, TurnResult } from '../router/runner.ts';
import { formatUserMessage } from '../router/user-message.ts';
import type { Runtime } from '../runtime.ts';
import type { Task } from '../schema/formats/task.ts';
import { MAX_DEATHS } from '../store/claim.ts';
import type { TaskRunEnd, Tasks } from '../store/tasks.ts';
import { Calendar } from '../util/calendar.ts';
import { MINUTE } from '../util/clock.ts';
import { oneLine, shorten } from '../util/text.ts';

const LATE_AFTER_MS = 2 * MINUTE;
const SILENCE = 'NOTHING_TO_REPORT';
const CRASHED = `Conure broke off ${MAX_DEATHS} times while working on it, and some of it may have been done. The log may say why.`;

/** With its id, a run can cancel its own task once the job is done. */
const briefFor = ({ id }: Task): string =>
  `(This is task ${id}, due now. Your answer goes to the chat. If there is nothing to tell, answer only ${SILENCE}.)`;
const lettersOf = (text: string): string => text.replace(/[^\p{L}\p{N}]/gu, '').toUpperCase();
const isSilence = (text: string): boolean => lettersOf(text) === lettersOf(SILENCE);
const nameOf = (task: Task): string => `The task ${task.id} ("${shorten(oneLine(task.prompt), 60)}")`;
const paused = (task: Task): Task => (task.state === 'active' ? { ...task, state: 'paused' } : task);
const withoutFailures = (task: Task): Task => ({ ...task, failures: 0 });

/** The first failure in a row is told, with what will follow; the rest are only recorded. */
function failure(task: Task, cause: string, run: Pick<TaskRunEnd, 'taskId' | 'dueAt'>, pauseAfter: number): TurnResult {
  const change = (latest: Task): Task => {
    const counted = { ...latest, failures: latest.failures + 1 };
    return counted.failures >= pauseAfter ? paused(counted) : counted;
  };
  const pause =
    pauseAfter === 1
      ? 'It is paused.'
      : `I will not say so again: if it fails ${pauseAfter} times in a row, it is paused.`;
  const outlook = task.state === 'active' ? ` ${pause} See /tasks.` : '';
  const notices = task.failures === 0 ? [`${nameOf(task)} failed. ${cause}${outlook}`] : [];
  return { notices, failed: true, taskRun: { ...run, outcome: 'failed', note: cause, change } };
}

/** Runs a due task with a context of its own. What it delivers becomes part of its chat's history. */
export function taskHandler(runtime: Runtime, tasks: Tasks, agent: Agent, post: Post): TurnHandler<'task'> {
  const { clock, calendar, config } = runtime;
  return async (active, { taskId, dueAt, at: firedAt }) => {
    const run = { taskId, dueAt };
    const task = await tasks.get(taskId);
    if (!task || task.state === 'cancelled') return { taskRun: { ...run, outcome: 'stopped' } };
    if (!(await active.currentRole())) {
      return {
        failed: true,
        taskRun: { ...run, outcome: 'failed', note: 'Its creator no longer has access.', change: paused },
      };
    }
    if (active.turn.deaths >= MAX_DEATHS) return failure(task, CRASHED, run, config.scheduler.pause_after_failures);
    const local = new Calendar(task.timezone);
    // Waiting for an approval does not make a run late.
    const startedAt = active.answered ? firedAt : clock.now();
    const late = startedAt - dueAt > LATE_AFTER_MS ? `Late: this was due ${local.stamp(dueAt)}.` : undefined;
    const asked = (text: string): string => formatUserMessage(local.stamp(startedAt), 'scheduled task', text);
    const deliver = (text: string): TurnResult => {
      const answer = late ? `${text}\n\n(${late})` : text;
      return {
        answer,
        messages: [
          { role: 'user', text: asked(shorten(task.prompt, 500)) },
          { role: 'assistant', text: answer },
        ],
        taskRun: { ...run, outcome: 'delivered', note: late, change: withoutFailures },
      };
    };
    if (task.verbatim) return { ...deliver(task.prompt), verbatim: true };

    const { question, outcome, messages } = await agent.run({
      ...active,
      threadId: active.lease.lane,
      tier: task.tier,
      async takeInputs(taken) {
        if (taken.length > 0) return { ids: [], messages: [] };
        return {
          ids: [active.turn.inputs[0].id],
          messages: [{ role: 'user', text: asked(`${task.prompt}\n${briefFor(task)}`) }],
        };
      },
    });
    if (question) return { question };
    if (!outcome || outcome.kind === 'stopped') return { taskRun: { ...run, outcome: 'stopped' } };
    if (outcome.kind === 'answered') {
      if (!isSilence(outcome.text)) return { ...deliver(outcome.text), details: describeCalls(messages) };
      return { taskRun: { ...run, outcome: 'silent', note: late, change: withoutFailures } };
    }
    if (outcome.kind === 'failed') return failure(task, outcome.text, run, config.scheduler.pause_after_failures);
    // A spent budget is no fault of the task, which goes on tomorrow.
    await post.send(
      active.origin,
      `${nameOf(task)} did not run. ${outcome.text}`,
      `task budget ${taskId} ${calendar.day(clock.now())}`,
    );
    return { failed: true, taskRun: { ...run, outcome: 'failed', note: outcome.text } };
  };
}
