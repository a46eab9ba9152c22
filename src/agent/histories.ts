import type { Message } from '../schema/formats/message.ts';
import type { HistoryRow, Threads } from '../store/threads.ts';
import { summarise } from './history/compact.ts';
import { newestTurnsWithin } from './history/turns.ts';
import type { CallOptions, Models } from './models/model.ts';

/** What the model is given of a thread: a summary of its start, and the messages since. */
interface History {
  summary?: string;
  /** Id of the last message that the summary stands for. */
  through: number;
  messages: readonly Message[];
  ids: readonly number[];
  characters: number;
}

export const EMPTY_HISTORY: History = { through: 0, messages: [], ids: [], characters: 0 };

const MAX_CACHED_CHARACTERS = 4_000_000;
const MAX_CACHED_THREADS = 200;

export const WITHHELD = '[Left out, because the provider refused it.]';

/** A refusal may be due to anything since the model last answered, such as the message of a turn that was stopped. */
function forModel(known: readonly Message[], rows: readonly HistoryRow[]): Message[] {
  const messages = [...known];
  for (const { message } of rows) {
    messages.push(message);
    if (message.role === 'assistant' || !message.withheld) continue;
    const unanswered = messages.splice(messages.findLastIndex(({ role }) => role === 'assistant') + 1);
    for (const each of unanswered) {
      messages.push(each.role === 'user' ? { role: 'user', text: WITHHELD } : { ...each, text: WITHHELD });
    }
  }
  return messages;
}

/** Reads and compacts threads. History only grows, so a thread in recent use is read from where the last read ended. */
export class Histories {
  private readonly recent = new Map<string, History>();
  private cachedCharacters = 0;

  constructor(
    private readonly threads: Threads,
    private readonly models: Models,
    private readonly summaryTier: string | undefined,
  ) {}

  async load(threadId: string): Promise<History> {
    const { text: summary, through } = await this.threads.summary(threadId);
    const cached = this.recent.get(threadId);
    const known = cached?.through === through ? cached : EMPTY_HISTORY;
    const rows = await this.threads.read(threadId, known.ids.at(-1) ?? through);
    const history = {
      summary,
      through,
      messages: forModel(known.messages, rows),
      ids: known.ids.concat(rows.map(({ id }) => id)),
      characters: rows.reduce((sum, { message }) => sum + message.text.length, known.characters),
    };
    this.remember(threadId, history);
    return history;
  }

  /** Summarises the oldest whole turns until the rest is within `keepTokens`. No message is deleted. */
  async compact(
    threadId: string,
    history: History,
    how: { tier?: string; keepTokens: number; window?: number; options: CallOptions },
  ): Promise<History> {
    const count = newestTurnsWithin(history.messages, how.keepTokens);
    const through = history.ids[count - 1];
    if (through === undefined) return history;
    const summary = await summarise({
      previous: history.summary,
      messages: history.messages.slice(0, count),
      model: this.models.get(this.summaryTier ?? how.tier),
      options: how.options,
      window: how.window,
    });
    await this.threads.saveSummary(threadId, summary, through);
    return this.load(threadId);
  }

  forget(threadId: string): void {
    this.cachedCharacters -= this.recent.get(threadId)?.characters ?? 0;
    this.recent.delete(threadId);
  }

  private remember(threadId: string, history: History): void {
    this.forget(threadId);
    this.recent.set(threadId, history);
    this.cachedCharacters += history.characters;
    for (const oldest of this.recent.keys()) {
      const fits = this.cachedCharacters <= MAX_CACHED_CHARACTERS && this.recent.size <= MAX_CACHED_THREADS;
      if (fits || oldest === threadId) break;
      this.forget(oldest);
    }
  }
}
