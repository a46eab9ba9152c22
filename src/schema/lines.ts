import { createReadStream } from 'node:fs';
import { decodeText } from '../util/decode.ts';

const MAX_LINE_BYTES = 16 * 1024 * 1024;

export interface Line {
  /** From 1. */
  readonly number: number;
  /** With its line end. A line past the limit comes in several pieces, so that it is never held whole. */
  readonly bytes: Buffer;
  readonly piece: 'whole' | 'first' | 'later';
}

/** A file's bytes, as UTF-8 if it was saved as UTF-16. */
async function* utf8Chunks(file: string, onRead: (bytes: number) => void): AsyncGenerator<Buffer> {
  let transcode: ((chunk: Buffer) => Buffer) | undefined;
  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    if (!transcode) {
      const { encoding } = decodeText(chunk.subarray(0, 512));
      const decoder = encoding.startsWith('utf-16') ? new TextDecoder(encoding) : undefined;
      transcode = (bytes) => (decoder ? Buffer.from(decoder.decode(bytes, { stream: true })) : bytes);
    }
    yield transcode(chunk);
    onRead(chunk.length);
  }
}

/** The lines of a file of any size, one batch for each read, in constant memory. */
export async function* readLines(file: string, onRead: (bytes: number) => void): AsyncGenerator<Line[]> {
  let number = 1;
  let held: Buffer[] = [];
  let heldBytes = 0;
  let isCut = false;
  const take = (isEnd: boolean): Line => {
    const isWhole = isEnd && heldBytes <= MAX_LINE_BYTES;
    const line: Line = { number, bytes: Buffer.concat(held), piece: isCut ? 'later' : isWhole ? 'whole' : 'first' };
    [held, heldBytes, isCut] = [[], 0, !isEnd];
    if (isEnd) number++;
    return line;
  };
  for await (const chunk of utf8Chunks(file, onRead)) {
    const lines: Line[] = [];
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf(0x0a, start) + 1;
      const part = chunk.subarray(start, end || chunk.length);
      held.push(part);
      heldBytes += part.length;
      start += part.length;
      if (end > 0 || heldBytes > MAX_LINE_BYTES) lines.push(take(end > 0));
    }
    yield lines;
  }
  if (heldBytes === 0 && !isCut) return;
  held.push(Buffer.from('\n'));
  yield [take(true)];
}
