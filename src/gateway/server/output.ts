import { closeSync, openSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { StringDecoder } from 'node:string_decoder';
import type { OutputStream } from '../protocol.ts';

const PIECE_BYTES = 65_536;
/** Bounds the index. Past it, output is still logged, under the name of the last stream. */
const MAX_SEGMENTS = 10_000;

/** The start of one stream, for the answer. */
export class Capture {
  truncated = false;
  private readonly chunks: Buffer[] = [];

  constructor(private room: number) {}

  add(chunk: Buffer): void {
    if (chunk.length > this.room) this.truncated = true;
    if (this.room > 0) this.chunks.push(chunk.subarray(0, this.room));
    this.room = Math.max(0, this.room - chunk.length);
  }

  /** Gives the text once, and lets go of it. */
  take(): string {
    const bytes = Buffer.concat(this.chunks.splice(0));
    return this.truncated
      ? `${new StringDecoder().write(bytes)}\n[output truncated after ${bytes.length} bytes]`
      : bytes.toString();
  }
}

interface Piece {
  stream: OutputStream;
  text: string;
  /** The offset of what follows. */
  next: number;
}

/** A run's output as text on disk. Readers take it from there at their own pace, so none of them costs memory. */
export class OutputLog {
  size = 0;
  truncated = false;
  private readonly descriptor: number;
  private readonly segments: { stream: OutputStream; end: number }[] = [];

  constructor(
    readonly file: string,
    private readonly limit: number,
  ) {
    this.descriptor = openSync(file, 'wx', 0o600);
  }

  append(stream: OutputStream, text: string): void {
    if (this.truncated) return;
    let bytes = Buffer.from(text);
    if (this.size + bytes.length > this.limit) {
      this.truncated = true;
      bytes = Buffer.from(new StringDecoder().write(bytes.subarray(0, this.limit - this.size)));
    }
    try {
      writeFileSync(this.descriptor, bytes);
    } catch {
      // A full disk cuts the log short, not the run.
      this.truncated = true;
      return;
    }
    this.size += bytes.length;
    const last = this.segments.at(-1);
    if (last && (last.stream === stream || this.segments.length >= MAX_SEGMENTS)) last.end = this.size;
    else this.segments.push({ stream, end: this.size });
  }

  close(): void {
    closeSync(this.descriptor);
  }

  /** The next piece from a byte offset on, or undefined at the end of what is there so far. */
  async read(offset: number): Promise<Piece | undefined> {
    const segment = this.segments.find(({ end }) => end > offset);
    if (!segment) return undefined;
    const buffer = Buffer.alloc(Math.min(segment.end - offset, PIECE_BYTES + 3));
    const handle = await open(this.file);
    try {
      await handle.read(buffer, 0, buffer.length, offset);
    } finally {
      await handle.close();
    }
    let length = Math.min(buffer.length, PIECE_BYTES);
    while (((buffer[length] ?? 0) & 0xc0) === 0x80) length++;
    return { stream: segment.stream, text: buffer.toString('utf8', 0, length), next: offset + length };
  }
}
