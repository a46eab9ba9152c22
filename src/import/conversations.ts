import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { ARCHIVE_PREFIX, getThreadId, parseThreadId } from '../channels/address.ts';
import { SessionLog } from '../router/session-log.ts';
import { formatUserMessage } from '../router/user-message.ts';
import type { Runtime } from '../runtime.ts';
import { sessionLineFormat } from '../schema/formats/session-line.ts';
import { readLines } from '../schema/lines.ts';
import type { Store } from '../store/store.ts';
import type { TimedMessage } from '../store/threads.ts';
import { decodeText } from '../util/decode.ts';
import { messageOf } from '../util/errors.ts';
import { appendJsonLine } from '../util/files.ts';
import { isRecord, parseJson } from '../util/json.ts';
import { plural } from '../util/text.ts';
import { textOrNumber, utcTime } from './fields.ts';
import type { Report } from './report.ts';
import { type Ciana, readStateFile } from './source.ts';

const THREAD_ID = /^[a-z][a-z0-9]*_[\w-]{1,100}$/i;
/** Logged in place of an answer when a turn failed. The model never said it, and would learn to. */
const STOCK_APOLOGY = 'Sorry, I encountered an error. Please try again.';
const NO_TEXT = '(An image, which the log did not keep.)';
const MAX_LINES_NAMED = 10;

const logLine = z.object({
  role: z.enum(['user', 'assistant']),
  content: z.string(),
  ts: utcTime,
  user_id: textOrNumber.nullish(),
});
type Entry = z.output<typeof logLine>;

/** A line torn by a crash has the next record written straight after it. */
function parseLine(text: string): { entry?: Entry; isWhole: boolean } {
  const entry = logLine.safeParse(parseJson(text)).data;
  if (entry) return { entry, isWhole: true };
  return { entry: logLine.safeParse(parseJson(text.slice(text.lastIndexOf('{"role"')))).data, isWhole: false };
}

async function readLog(file: string, report: Report): Promise<Entry[]> {
  const entries: Entry[] = [];
  const bad: number[] = [];
  let isGuessed = false;
  try {
    for await (const lines of readLines(file, () => {})) {
      for (const { number, bytes, piece } of lines) {
        if (piece === 'first') bad.push(number);
        if (piece !== 'whole') continue;
        const { text, encoding } = decodeText(bytes);
        for (const { entry, isWhole } of text
          .split('\n')
          .filter((part) => part.trim())
          .map(parseLine)) {
          if (entry) entries.push(entry);
          if (!isWhole) bad.push(number);
          isGuessed ||= isWhole && encoding === 'windows-1252';
        }
      }
    }
  } catch (error) {
    report.left.push(`${file} cannot be read: ${messageOf(error)}.`);
  }
  const named = `${bad.slice(0, MAX_LINES_NAMED).join(', ')}${bad.length > MAX_LINES_NAMED ? ', …' : ''}`;
  if (bad.length > 0)
    report.left.push(`${file}: ${plural(bad.length, 'line')} torn, unreadable or over 16 MiB (line ${named}).`);
  if (isGuessed) report.notes.push(`${file} is not UTF-8, so it was read as Windows-1252.`);
  return entries;
}

/** Each thread's log files. The folder changed twice, so one thread can be split over both. */
function findLogs(ciana: Ciana, report: Report): Map<string, string[]> {
  const logs = new Map<string, string[]>();
  for (const folder of new Set([ciana.data, ciana.workspace].map((parent) => join(parent, 'sessions')))) {
    try {
      for (const entry of existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : []) {
        const [file, thread] = [join(folder, entry.name), /^(.*)\.jsonl$/.exec(entry.name)?.[1] ?? ''];
        if (THREAD_ID.test(thread) && entry.isFile()) logs.set(thread, [...(logs.get(thread) ?? []), file]);
        else if (!entry.name.startsWith('.')) report.left.push(`${file} is not a thread's log.`);
      }
    } catch (error) {
      report.left.push(`${folder} cannot be read: ${messageOf(error)}.`);
    }
  }
  return logs;
}

/** The entries of `all` beyond those in `known`, where two with one time and role count as the same message. */
function beyond(all: readonly Entry[], known: readonly { at: number; role: string }[]): Entry[] {
  const counts = new Map<string, number>();
  const add = (key: string, step: number): number => counts.set(key, (counts.get(key) ?? 0) + step).get(key) ?? 0;
  for (const { at, role } of known) add(`${at} ${role}`, 1);
  return all.filter(({ ts, role }) => add(`${ts} ${role}`, -1) < 0);
}

function toMessage({ role, content, ts, user_id: user }: Entry, { calendar, redact }: Runtime): TimedMessage {
  const text = redact(content).toWellFormed();
  if (role === 'assistant') return { at: ts, message: { role, text } };
  // The logs have ids, not names.
  const name = user ? `user ${user}` : 'user';
  return { at: ts, message: { role, text: formatUserMessage(calendar.stamp(ts), name, text.trim() ? text : NO_TEXT) } };
}

async function importThread(
  thread: string,
  entries: readonly Entry[],
  runtime: Runtime,
  { threads }: Store,
  report: Report,
): Promise<void> {
  const aside = ARCHIVE_PREFIX + thread;
  const [own = [], others = []] = await Promise.all(
    [thread, aside].map(async (id) => (await threads.read(id)).map(({ message }) => message)),
  );
  const fresh = beyond(entries, [...own, ...others]);
  if (!fresh[0]) return;
  // History is only appended to, and older messages after newer ones would read as the latest.
  const target = fresh[0].ts < (own.at(-1)?.at ?? 0) ? aside : thread;
  if (target === aside)
    report.notes.push(`${thread} has newer messages here, so the old ones are in ${aside}, for searching.`);
  await threads.append(
    target,
    fresh.map((entry) => toMessage(entry, runtime)),
  );
  const log = new SessionLog(runtime).fileOf(target);
  for (const { role, content, ts, user_id = null } of fresh) {
    const line = { role, content: runtime.redact(content), ts: new Date(ts).toISOString() };
    appendJsonLine(log, { v: sessionLineFormat.version, ...line, channel: thread.split('_')[0], user_id });
  }
  report.taken.conversation++;
  report.taken.message += fresh.length;
}

/** The threads that the counters name as current. The file was in the workspace at first. */
function countedThreads(ciana: Ciana, report: Report): string[] {
  return [...new Set([ciana.data, ciana.workspace])].flatMap((folder) => {
    const file = join(folder, 'session_counters.json');
    const counters = readStateFile(file, report) ?? {};
    if (!isRecord(counters)) report.left.push(`${file} holds no map of counters.`);
    return Object.entries(isRecord(counters) ? counters : {}).flatMap(([key, count]) => {
      if (THREAD_ID.test(key) && /^\d{1,9}$/.test(String(count))) return getThreadId(key, Number(count));
      report.left.push(`${file}: "${key}" is no chat with a count.`);
      return [];
    });
  });
}

/** Brings the logs in as history, and sets each chat to go on in the session that it was in. */
export async function importConversations(ciana: Ciana, runtime: Runtime, store: Store, report: Report): Promise<void> {
  const logs = findLogs(ciana, report);
  const known = [...countedThreads(ciana, report), ...logs.keys()];
  const conversations = [...new Set(known.map((id) => parseThreadId(id).conversation))];
  const current = (): Promise<string[]> => Promise.all(conversations.map((key) => store.threads.current(key)));
  const before = await current();
  let apologies = 0;
  for (const [thread, files] of logs) {
    const all: Entry[][] = [];
    for (const file of files) all.push(await readLog(file, report));
    // A log that was copied from one folder to the other has its lines in both.
    const unique = [...new Map(all.flat().map((entry) => [JSON.stringify(entry), entry])).values()];
    const spoken = unique.filter(({ role, content }) => role === 'user' || content.trim());
    const real = spoken.filter(({ role, content }) => role === 'user' || content !== STOCK_APOLOGY);
    apologies += spoken.length - real.length;
    await importThread(
      thread,
      real.sort((a, b) => a.ts - b.ts),
      runtime,
      store,
      report,
    );
  }
  await store.threads.raiseCounters(known);
  report.taken.counter = (await current()).filter((id, index) => id !== before[index]).length;
  if (apologies > 0)
    report.left.push(`${plural(apologies, 'stock answer')} ("${STOCK_APOLOGY}"), logged for a failed turn.`);
}
