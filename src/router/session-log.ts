import { appendFileSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { chatKey, getThreadId, movedKey } from '../channels/address.ts';
import type { Address } from '../channels/channel.ts';
import type { Runtime } from '../runtime.ts';
import { type SessionLine, sessionLineFormat } from '../schema/formats/session-line.ts';
import { decodeText } from '../util/decode.ts';
import { codeOf, messageOf } from '../util/errors.ts';
import { appendJsonLine } from '../util/files.ts';

const EXTENSION = '.jsonl';

function threadsIn(folder: string): string[] {
  const names = statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(folder) : [];
  return names.filter((name) => name.endsWith(EXTENSION)).map((name) => name.slice(0, -EXTENSION.length));
}

/** One JSONL file a thread, for people and their tools. The database is the record, so a failure here only warns. */
export class SessionLog {
  private readonly folder: string;

  constructor(private readonly runtime: Runtime) {
    this.folder = join(runtime.config.agent.data_dir, 'sessions');
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
  }

  fileOf(threadId: string): string {
    return join(this.folder, threadId + EXTENSION);
  }

  /** `userId` is null for the assistant. */
  append(threadId: string, channel: string, userId: string | null, content: string): void {
    const { clock, redact } = this.runtime;
    const line: Omit<SessionLine, 'v'> = {
      role: userId === null ? 'assistant' : 'user',
      content: redact(content),
      ts: new Date(clock.now()).toISOString(),
      channel,
      user_id: userId,
    };
    this.attempt(() => appendJsonLine(this.fileOf(threadId), { v: sessionLineFormat.version, ...line }));
  }

  moveChat(chat: Address, newChatId: string): void {
    const threads = threadsIn(this.folder);
    for (const threadId of threads) {
      const moved = movedKey(threadId, chatKey(chat), chatKey({ ...chat, chatId: newChatId }));
      if (!moved || moved === threadId) continue;
      this.attempt(() => {
        // If the new chat has begun a log already, its lines go after the old ones.
        if (threads.includes(moved)) appendFileSync(this.fileOf(threadId), readFileSync(this.fileOf(moved)));
        renameSync(this.fileOf(threadId), this.fileOf(moved));
      });
    }
  }

  /** Every thread that a log or CianaParrot's counter file knows of. CianaParrot kept its logs in the workspace. */
  knownThreads(): string[] {
    const { workspace, data_dir: dataDir } = this.runtime.config.agent;
    const file = join(dataDir, 'session_counters.json');
    let counted: string[] = [];
    try {
      const content: unknown = JSON.parse(decodeText(readFileSync(file)).text);
      const counters = z.record(z.string(), z.coerce.number().int().catch(0)).parse(content);
      counted = Object.entries(counters).map(([conversation, resets]) => getThreadId(conversation, resets));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT')
        this.runtime.log.warn('The counter file is damaged and was passed over', { file });
    }
    return [...counted, ...threadsIn(this.folder), ...threadsIn(join(workspace, 'sessions'))];
  }

  private attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.runtime.log.warn('A session log could not be written', { cause: messageOf(error) });
    }
  }
}
