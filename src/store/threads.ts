import { getThreadId, parseThreadId } from '../channels/address.ts';
import { type Message, messageFormat, type StoredMessage } from '../schema/formats/message.ts';
import type { Clock } from '../util/clock.ts';
import { raiseResets, resetsOf } from './counters.ts';
import type { Database, Sql } from './database.ts';
import { isUnspaced, searchTerms, stemOf } from './search-terms.ts';

export interface TimedMessage {
  message: Message;
  at: number;
}

export interface HistoryRow {
  id: number;
  message: StoredMessage;
}

interface ThreadInfo {
  id: string;
  messages: number;
  firstAt: number;
  lastAt: number;
}

const MAX_QUERY_TERMS = 32;

/** The time and name that head a user's message would match every search for a date or for that name. */
const PREFIX = /^\[[^\]\n]*\] \[[^\]\n]*\]: /;

export async function indexMessage(db: Database, tx: Sql, id: number, message: Message): Promise<void> {
  const terms = message.role === 'tool' ? [] : searchTerms(message.text.replace(PREFIX, ''));
  if (terms.length > 0) await db.search.add(tx, id, terms);
}

export async function appendMessages(
  db: Database,
  tx: Sql,
  threadId: string,
  messages: readonly TimedMessage[],
): Promise<void> {
  if (messages.length > 0) await tx.run('INSERT INTO threads (id) VALUES (?) ON CONFLICT DO NOTHING', threadId);
  for (const { message, at } of messages) {
    const body = JSON.stringify({ ...message, replay: undefined, v: messageFormat.version, at });
    const sql = 'INSERT INTO messages (thread_id, at, body) VALUES (?, ?, ?) RETURNING id';
    const [row] = await tx.all<{ id: number }>(sql, threadId, at, body);
    if (row) await indexMessage(db, tx, row.id, message);
  }
}

export async function insertResult(tx: Sql, id: string, threadId: string, text: string, now: number): Promise<void> {
  await tx.run(
    'INSERT INTO results (id, thread_id, at, text) VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET text = excluded.text',
    id,
    threadId,
    now,
    text,
  );
}

const parseMessage = (body: string): StoredMessage => messageFormat.parse(JSON.parse(body));

/** Conversations' histories. Messages are only ever appended; a summary stands beside them. */
export class Threads {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  async current(conversation: string): Promise<string> {
    return getThreadId(conversation, await resetsOf(this.db, conversation));
  }

  /** Raises each conversation's counter to the highest among these threads and the stored ones. */
  async raiseCounters(threadIds: readonly string[]): Promise<void> {
    const stored = await this.db.all<{ id: string }>('SELECT id FROM threads');
    const highest = new Map<string, number>();
    for (const { conversation, resets } of [...threadIds, ...stored.map(({ id }) => id)].map(parseThreadId)) {
      if (resets > (highest.get(conversation) ?? 0)) highest.set(conversation, resets);
    }
    if (highest.size === 0) return;
    await this.db.transaction(async (tx) => {
      for (const [conversation, resets] of [...highest].sort()) await raiseResets(tx, conversation, resets);
    });
  }

  /** For history from elsewhere. A turn's messages are appended by `Turns.finish`. */
  append(threadId: string, messages: readonly TimedMessage[]): Promise<void> {
    return this.db.transaction((tx) => appendMessages(this.db, tx, threadId, messages));
  }

  /** The thread's messages whose ids are above `afterId`, oldest first. */
  async read(threadId: string, afterId = 0): Promise<HistoryRow[]> {
    const sql = 'SELECT id, body FROM messages WHERE thread_id = ? AND id > ? ORDER BY id';
    const rows = await this.db.all<{ id: number; body: string }>(sql, threadId, afterId);
    return rows.map(({ id, body }) => ({ id, message: parseMessage(body) }));
  }

  /** The summary, and the id of the last message that it stands for. */
  async summary(threadId: string): Promise<{ text?: string; through: number }> {
    const [row] = await this.db.all<{ summary: string | null; through: number }>(
      'SELECT summary, summarised_through AS through FROM threads WHERE id = ?',
      threadId,
    );
    return { text: row?.summary ?? undefined, through: row?.through ?? 0 };
  }

  async saveSummary(threadId: string, text: string, through: number): Promise<void> {
    await this.db.run('UPDATE threads SET summary = ?, summarised_through = ? WHERE id = ?', text, through, threadId);
  }

  /** Keeps the whole of a tool result that was cut for the model. */
  saveResult(id: string, threadId: string, text: string): Promise<void> {
    return insertResult(this.db, id, threadId, text, this.clock.now());
  }

  async result(id: string): Promise<{ threadId: string; text: string } | undefined> {
    const sql = 'SELECT thread_id, text FROM results WHERE id = ?';
    const [row] = await this.db.all<{ thread_id: string; text: string }>(sql, id);
    return row && { threadId: row.thread_id, text: row.text };
  }

  /**
   * The newest messages that have all the query's words, then those that have them with other endings. With none such,
   * those that have the most of them.
   */
  async search(query: string, limit: number): Promise<{ threadId: string; message: StoredMessage }[]> {
    const terms = searchTerms(query).slice(0, MAX_QUERY_TERMS);
    if (terms.length === 0) return [];
    const stems = [...new Set(terms.map(stemOf))];
    const { search } = this.db;
    const found = new Set(terms.some(isUnspaced) ? [] : await search.find(terms, 'word', limit));
    for (const starts of stems.join() === terms.join() ? [terms] : [terms, stems]) {
      if (found.size < limit) for (const id of await search.find(starts, 'start', limit)) found.add(id);
    }
    const ids = found.size > 0 ? [...found].slice(0, limit) : await this.findSome(stems, limit);
    const sql = 'SELECT thread_id, body FROM messages WHERE id = ?';
    const rows = await Promise.all(ids.map((id) => this.db.all<{ thread_id: string; body: string }>(sql, id)));
    return rows.flat().map((row) => ({ threadId: row.thread_id, message: parseMessage(row.body) }));
  }

  /** Most recently used first. */
  async list(): Promise<ThreadInfo[]> {
    const rows = await this.db.all<{ id: string; messages: number; first_at: number; last_at: number }>(
      `SELECT thread_id AS id, count(*) AS messages, min(at) AS first_at, max(at) AS last_at
       FROM messages GROUP BY thread_id ORDER BY last_at DESC, thread_id`,
    );
    return rows.map(({ id, messages, first_at, last_at }) => ({ id, messages, firstAt: first_at, lastAt: last_at }));
  }

  /** Deletes a thread with its results and images. */
  async remove(threadId: string): Promise<void> {
    const images = (await this.read(threadId)).flatMap(
      ({ message }) => (message.role === 'user' && message.images) || [],
    );
    await this.db.transaction(async (tx) => {
      await this.db.search.removeThread(tx, threadId);
      await tx.run('DELETE FROM messages WHERE thread_id = ?', threadId);
      await tx.run('DELETE FROM results WHERE thread_id = ?', threadId);
      await tx.run('DELETE FROM threads WHERE id = ?', threadId);
    });
    for (const { id } of images) await this.db.files.remove(id);
  }

  /** A rare word counts for more than a common one. */
  private async findSome(terms: readonly string[], limit: number): Promise<number[]> {
    const scores = new Map<number, number>();
    for (const term of terms) {
      const ids = await this.db.search.find([term], 'start', 200);
      for (const id of ids) scores.set(id, (scores.get(id) ?? 0) + 1 / Math.log2(1 + ids.length));
    }
    const best = [...scores].sort(([idA, scoreA], [idB, scoreB]) => scoreB - scoreA || idB - idA);
    return best.slice(0, limit).map(([id]) => id);
  }
}
