import { once } from 'node:events';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { createRuntime, type Runtime } from '../runtime.ts';
import type { StoredMessage } from '../schema/formats/message.ts';
import { openStore } from '../store/store.ts';
import type { Threads } from '../store/threads.ts';
import { UserError } from '../util/errors.ts';
import { codeBlock, plural } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

interface Reader extends Runtime {
  threads: Threads;
  print(text: string): Promise<void>;
}

/** What people and web pages wrote must not steer the terminal. The escapes are also valid in JSON. */
const escapeControls = (text: string): string =>
  text.replace(/(?![\n\t])\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

async function reading(options: CommonOptions, work: (reader: Reader) => Promise<void>): Promise<void> {
  const runtime = createRuntime(loadConfig(findConfigFile(options.config)));
  const store = await openStore(runtime);
  // A reader that has had enough, such as `head`, is no failure.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));
  const print = async (text: string): Promise<void> => {
    if (!process.stdout.write(`${escapeControls(runtime.redact(text))}\n`)) await once(process.stdout, 'drain');
  };
  await work({ ...runtime, threads: store.threads, print }).finally(() => store.close());
}

async function messagesOf({ threads }: Reader, id: string): Promise<StoredMessage[]> {
  const rows = await threads.read(id);
  if (rows.length === 0) throw new UserError(`There is no thread "${id}". \`conure sessions list\` names them all.`);
  return rows.map(({ message }) => message);
}

function bodyOf(message: StoredMessage): string {
  if (message.role === 'tool') return codeBlock(message.text);
  const extras =
    message.role === 'user'
      ? (message.images ?? []).map(({ id }) => `(image ${id})`)
      : (message.toolCalls ?? []).map(({ name, args }) => codeBlock(`${name} ${JSON.stringify(args)}`));
  return [message.text, ...extras].filter(Boolean).join('\n\n');
}

function toMarkdown({ calendar }: Reader, id: string, messages: readonly StoredMessage[]): string {
  const parts = messages.map((message) => `## ${message.role}, ${calendar.stamp(message.at)}\n\n${bodyOf(message)}\n`);
  return [`# ${id}\n`, ...parts].join('\n');
}

export function listSessions(options: CommonOptions): Promise<void> {
  return reading(options, async ({ threads, calendar, print }) => {
    const all = await threads.list();
    if (options.json) {
      const iso = (time: number): string => new Date(time).toISOString();
      const rows = all.map(({ id, messages, firstAt, lastAt }) => ({
        id,
        messages,
        first_at: iso(firstAt),
        last_at: iso(lastAt),
      }));
      return print(JSON.stringify(rows, null, 2));
    }
    const width = all.reduce((widest, { id }) => Math.max(widest, id.length), 0);
    const lines = all.map(
      ({ id, messages, lastAt }) => `${id.padEnd(width)}  ${calendar.stamp(lastAt)}  ${plural(messages, 'message')}`,
    );
    return print(lines.join('\n') || 'There are no conversations yet.');
  });
}

export function showSession(id: string, options: CommonOptions): Promise<void> {
  return reading(options, async (reader) => {
    const messages = await messagesOf(reader, id);
    await reader.print(options.json ? JSON.stringify(messages, null, 2) : toMarkdown(reader, id, messages));
  });
}

export function exportSessions(ids: readonly string[], options: CommonOptions & { markdown?: boolean }): Promise<void> {
  return reading(options, async (reader) => {
    for (const thread of ids.length > 0 ? ids : (await reader.threads.list()).map(({ id }) => id)) {
      const messages = await messagesOf(reader, thread);
      if (options.markdown) await reader.print(toMarkdown(reader, thread, messages));
      else for (const message of messages) await reader.print(JSON.stringify({ thread, ...message }));
    }
  });
}
