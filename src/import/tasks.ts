import { z } from 'zod';
import { isUserAllowed } from '../router/access.ts';
import type { Runtime } from '../runtime.ts';
import { nextRun, type Schedule } from '../scheduler/schedule.ts';
import type { Task } from '../schema/formats/task.ts';
import type { Store } from '../store/store.ts';
import { describeIssues, messageOf } from '../util/errors.ts';
import { oneLine, plural, shorten } from '../util/text.ts';
import { fromCroniter } from './cron.ts';
import { textOrNumber, utcTime } from './fields.ts';
import type { Report } from './report.ts';
import { type Ciana, readStateFile } from './source.ts';

const CHANNEL = 'telegram';

const oldTask = z.object({
  id: textOrNumber.pipe(z.string().regex(/^[\w-]{1,40}$/)),
  prompt: z.string().min(1),
  type: z.enum(['cron', 'interval', 'once']),
  value: textOrNumber,
  channel: z.string().nullish(),
  chat_id: textOrNumber.nullish(),
  created_at: utcTime.nullish(),
  last_run: utcTime.nullish(),
  active: z.boolean().default(true),
  model_tier: z.string().nullish(),
});
type OldTask = z.output<typeof oldTask>;

/** Runs that were missed become one, as they did there. */
function dueAt(old: OldTask, schedule: Schedule, now: number): number | null {
  if (old.type === 'once') return nextRun(schedule, 0);
  const next = nextRun(schedule, old.last_run ?? old.created_at ?? now);
  return old.type === 'interval' && !old.last_run ? now : next;
}

/** Brings the open tasks. Runs have their creator's rights, and the old file names none, so each gets the least that fits. */
export async function importTasks(
  ciana: Ciana,
  { config, clock }: Runtime,
  store: Store,
  report: Report,
): Promise<void> {
  const { allowed_users: listed, unknown_users: unknownUsers } = config.channels.telegram;
  const owners = [...listed.filter((id) => /^\d+$/.test(id)), ...(await store.people.ownerIds(CHANNEL))];
  const oldUsers = ciana.loaded.config.channels.telegram.allowed_users;

  async function creatorOf(chatId: string): Promise<{ id: string; whyPaused?: string }> {
    if (!chatId.startsWith('-')) {
      const standing = (await store.people.get(CHANNEL, chatId))?.standing;
      const isAdmitted = isUserAllowed({ owners, unknownUsers }, chatId, standing);
      return { id: chatId, whyPaused: isAdmitted ? undefined : `user ${chatId} is not admitted yet` };
    }
    const [id] = owners;
    if (!id) throw new Error("it is a group's, and there is no owner to run it as. Pair, then import again");
    const isByAnOwner = oldUsers.length > 0 && oldUsers.every((user) => owners.includes(user));
    return { id, whyPaused: isByAnOwner ? undefined : 'someone who is no owner may have written it' };
  }

  async function take(old: OldTask, name: string): Promise<void> {
    const { id, prompt, type, chat_id: chatId } = old;
    if (old.channel !== CHANNEL || !chatId || !/^-?\d+$/.test(chatId)) {
      throw new Error('it has no Telegram chat to answer in. Ask for it again in the chat');
    }
    const least = config.scheduler.min_interval;
    const isTooOften = type === 'interval' && Number(old.value) > 0 && Number(old.value) < least;
    const value = type === 'cron' ? fromCroniter(old.value) : isTooOften ? String(least) : old.value;
    const schedule = { type, value, timezone: 'UTC' };
    const nextRunAt = dueAt(old, schedule, clock.now());
    if (nextRunAt === null) throw new Error(`"${old.value}" never comes`);
    const { whyPaused, id: creator } = await creatorOf(chatId);
    const task: Task = {
      v: 1,
      id,
      prompt,
      ...schedule,
      verbatim: false,
      tier: old.model_tier ?? undefined,
      channel: CHANNEL,
      chatId,
      isPrivate: creator === chatId,
      creator: { id: creator, name: `user ${creator}` },
      createdAt: old.created_at ?? clock.now(),
      state: whyPaused ? 'paused' : 'active',
      nextRunAt,
      failures: 0,
    };
    await store.tasks.save(task);
    report.taken.task++;
    const pace = isTooOften ? ` It runs every ${least} s, not ${old.value} (scheduler.min_interval).` : '';
    const pause = whyPaused ? ` It is paused, as ${whyPaused}: read it and resume it with /tasks.` : '';
    report.notes.push(`${name} runs with the rights of user ${creator}, in UTC.${pace}${pause}`);
  }

  const entries = readStateFile(ciana.tasksFile, report) ?? [];
  if (!Array.isArray(entries)) return void report.left.push(`${ciana.tasksFile} holds no list of tasks.`);
  let over = 0;
  for (const [index, entry] of entries.entries()) {
    const { data: old, error } = oldTask.safeParse(entry);
    if (!old) report.left.push(`Task ${index + 1} of ${ciana.tasksFile}: ${describeIssues(error.issues)}.`);
    else if (!old.active || (old.type === 'once' && old.last_run)) over++;
    else if (!(await store.tasks.get(old.id))) {
      const name = `The task ${old.id} ("${shorten(oneLine(old.prompt), 60)}")`;
      await take(old, name).catch((cause: unknown) =>
        report.left.push(`${name}: ${messageOf(cause).replace(/\.$/, '')}.`),
      );
    }
  }
  if (over > 0) report.left.push(`${plural(over, 'task')} that had finished or been cancelled.`);
  if (report.taken.task > 0 && !config.scheduler.enabled)
    report.notes.push('No task runs until scheduler.enabled is true.');
}
