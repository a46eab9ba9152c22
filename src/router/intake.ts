import { STOPPED } from '../agent/turn.ts';
import type { Attachment, Channel } from '../channels/channel.ts';
import type { createMediaReader } from '../media/index.ts';
import type { Runtime } from '../runtime.ts';
import type { ImageRef, UserMessage } from '../schema/formats/message.ts';
import type { ClaimedInput, Turn } from '../store/claim.ts';
import type { MessageInput } from '../store/inbox.ts';
import type { Store } from '../store/store.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { sha256 } from '../util/secret.ts';
import type { Post } from './post.ts';
import type { SessionLog } from './session-log.ts';
import { bodyOf, formatUserMessage } from './user-message.ts';

interface Reading {
  text?: string;
  image?: ImageRef;
  problem?: string;
}

interface Taken {
  ids: number[];
  /** The inputs that have something to answer, with their attachments read. */
  inputs: MessageInput[];
}

/** Turns a turn's stored inputs into what the model reads. Files are fetched here, so only for what is answered. */
export class Intake {
  private media: Promise<ReturnType<typeof createMediaReader>> | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly store: Store,
    private readonly channels: ReadonlyMap<string, Channel>,
    private readonly post: Post,
    private readonly sessionLog: SessionLog,
  ) {}

  /** Takes the turn's inputs other than those `taken`, and any that can still join it. */
  async take(turn: Turn, taken: readonly number[], signal: AbortSignal): Promise<Taken> {
    const result: Taken = { ids: [], inputs: [] };
    let batch = turn.inputs.filter(({ id }) => !taken.includes(id));
    // A turn that has just been claimed has all there is, unless reading its files takes time.
    for (let mayHaveMore = taken.length > 0 || turn.lease.number > 1; ; mayHaveMore = false) {
      const read = await Promise.all(
        batch.map(async (claimed) => ({ claimed, input: await this.read(claimed, signal) })),
      );
      for (const { claimed, input } of read) {
        result.ids.push(claimed.id);
        if (await this.accept(turn, claimed, input, signal)) result.inputs.push(input);
        mayHaveMore ||= input.content !== undefined;
      }
      batch = mayHaveMore ? await this.join(turn, signal) : [];
      if (batch.length === 0) return result;
    }
  }

  /** One message an input, but one for all the pieces of an album or a split paste. */
  toMessages(inputs: readonly MessageInput[]): UserMessage[] {
    const sends: [MessageInput, ...MessageInput[]][] = [];
    for (const input of inputs) {
      const last = sends.at(-1);
      if (last?.at(-1)?.continues) last.push(input);
      else sends.push([input]);
    }
    return sends.map((pieces) => {
      const [{ at, origin }] = pieces;
      const body = this.runtime.redact(pieces.map(bodyOf).filter(Boolean).join('\n'));
      const images = pieces.flatMap(({ content }) => content?.images ?? []);
      const text = formatUserMessage(this.runtime.calendar.stamp(at), origin.sender.name, body);
      return { role: 'user', text, ...(images.length > 0 && { images }) };
    });
  }

  private async join(turn: Turn, signal: AbortSignal): Promise<ClaimedInput[]> {
    while (!signal.aborted) {
      const joined = await this.store.turns.join(turn.lease);
      if (typeof joined !== 'number') return joined;
      await this.runtime.clock.sleep(joined, signal);
    }
    return [];
  }

  /** Logs the input, tells the chat of what could not be read, and says whether anything is left to answer. */
  private async accept(turn: Turn, claimed: ClaimedInput, input: MessageInput, signal: AbortSignal): Promise<boolean> {
    const { origin, content, text, key } = input;
    const isFirstReading = content ? input !== claimed.input : claimed.isNew;
    if (isFirstReading) {
      const words = [text, ...(content?.texts ?? [])].filter(Boolean).join('\n');
      this.sessionLog.append(turn.threadId, origin.channel, origin.sender.id, words);
    }
    if (content?.problems.length && !signal.aborted) {
      await this.post.send(origin, [...new Set(content.problems)].join('\n'), `problems ${key}`);
    }
    return !content || text !== '' || content.texts.length + content.images.length > 0;
  }

  private async read({ id, input: stored }: ClaimedInput, signal: AbortSignal): Promise<MessageInput> {
    const input = stored as MessageInput;
    const { attachments = [], refusal } = input;
    if (input.content || (attachments.length === 0 && refusal === undefined)) return input;
    const readings = await Promise.all(attachments.map((attachment) => this.readAttachment(input, attachment, signal)));
    const content = {
      texts: readings.flatMap(({ text }) => text ?? []),
      images: readings.flatMap(({ image }) => image ?? []),
      problems: [refusal, ...readings.map(({ problem }) => problem)].filter((problem) => problem !== undefined),
    };
    await this.store.inbox.update(id, { ...input, content });
    return { ...input, content };
  }

  private async readAttachment(
    { key, origin }: MessageInput,
    attachment: Attachment,
    signal: AbortSignal,
  ): Promise<Reading> {
    this.media ??= import('../media/index.ts').then(({ createMediaReader }) => createMediaReader(this.runtime));
    const media = await this.media;
    const problem = media.refusal(attachment);
    if (problem !== undefined) return { problem };
    let read: Awaited<ReturnType<typeof media.read>>;
    try {
      const bytes = await this.channels.get(origin.channel)?.download?.(attachment, signal);
      if (!bytes) return { problem: 'Files cannot be fetched on this channel.' };
      read = await media.read(attachment, bytes, { origin, signal });
    } catch (error) {
      if (signal.aborted && signal.reason !== STOPPED) throw error;
      if (signal.aborted) return { problem: 'The user stopped the turn first.' };
      return {
        problem: error instanceof UserError ? error.message : `I could not read that file: ${messageOf(error)}`,
      };
    }
    if (!read.image) return { text: read.text };
    const id = sha256(`${key} ${attachment.ref}`).slice(0, 32);
    await this.store.db.files.put(id, read.image.bytes);
    return { text: read.text, image: { id, mimeType: read.image.mimeType } };
  }
}
