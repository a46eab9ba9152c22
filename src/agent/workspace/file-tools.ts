import { basename } from 'node:path';
import { z } from 'zod';
import type { Origin } from '../../feature.ts';
import { asText, extractText, readBytes } from '../../util/content.ts';
import { encodeText } from '../../util/decode.ts';
import { UserError } from '../../util/errors.ts';
import { oneLine, plural } from '../../util/text.ts';
import { defineTool, type Tool } from '../tools/tool.ts';
import { replaceText } from './edit.ts';
import { type Fence, MEMORY_FILE } from './paths.ts';
import type { Rewrite } from './writer.ts';

export type SendFile = (origin: Origin, file: { name: string; bytes: Uint8Array; caption: string }) => Promise<void>;

interface Dependencies {
  fenceFor(origin: Origin): Fence;
  rewrite: Rewrite;
  sendFile: SendFile;
  /** Characters of a result that reach the model uncut. */
  maxOutput: number;
}

const ROOM_FOR_NOTICE = 100;

/** Whole lines from number `first`, as many as fit, and where to go on. */
function page(text: string, first: number, limit: number, maxLength: number): string {
  const lines = text.replace(/\n$/, '').split('\n');
  if (first > lines.length)
    throw new UserError(`offset ${first} is past the end: the file has ${plural(lines.length, 'line')}.`);
  const shown: string[] = [];
  let length = 0;
  for (const line of lines.slice(first - 1, first - 1 + limit)) {
    length += line.length + 1;
    if (length > maxLength && shown.length > 0) break;
    shown.push(line);
  }
  const last = first + shown.length - 1;
  if (last < lines.length) shown.push(`[Lines ${first}-${last} of ${lines.length}. Go on with offset ${last + 1}.]`);
  return shown.join('\n');
}

/** `text` saved the way the file was before; as UTF-8 where there was no text file. */
function encodeLike(old: Buffer | undefined, text: string): Buffer {
  const like = old && asText(old);
  return like ? encodeText(text, like) : Buffer.from(text);
}

export function createFileTools({ fenceFor, rewrite, sendFile, maxOutput }: Dependencies): Tool[] {
  const filePath = z.string().min(1).max(4096);
  return [
    defineTool({
      name: 'read_file',
      description: 'Read a workspace text file or PDF. offset and limit count lines.',
      args: { file_path: filePath, offset: z.int().min(0).default(1), limit: z.int().min(1).optional() },
      readOnly: true,
      async run({ file_path, offset, limit = Infinity }, { origin, signal }) {
        const place = fenceFor(origin).locate(file_path);
        const text = await extractText(await readBytes(place), signal);
        if (text === undefined) throw new UserError(`${place.name} is neither text nor a PDF. send_file can send it.`);
        if (text.trim() === '') return `[${place.name} holds no text.]`;
        return page(text, Math.max(offset, 1), limit, maxOutput - ROOM_FOR_NOTICE);
      },
    }),
    defineTool({
      name: 'write_file',
      description: 'Create or replace a workspace file.',
      args: { file_path: filePath, content: z.string() },
      async run({ file_path, content }, { origin }) {
        const place = fenceFor(origin).locate(file_path);
        await rewrite(place, (old) => encodeLike(old, content));
        return `Wrote ${place.name}.`;
      },
    }),
    defineTool({
      name: 'edit_file',
      description: 'Replace exact text in a file.',
      args: {
        file_path: filePath,
        old_string: z.string().min(1),
        new_string: z.string(),
        replace_all: z.boolean().default(false),
      },
      async run({ file_path, old_string: from, new_string: to, replace_all: all }, { origin }) {
        const place = fenceFor(origin).locate(file_path);
        let replaced = 0;
        await rewrite(place, (old) => {
          if (!old) throw new UserError(`${place.name} does not exist. Create it with write_file.`);
          const file = asText(old);
          if (!file) throw new UserError(`${place.name} is not a text file.`);
          const edit = replaceText(old, file, { from, to, all });
          if (edit.kind === 'missing') {
            throw new UserError(`old_string is not in ${place.name}. Read the file and copy the text exactly.`);
          }
          if (edit.kind === 'ambiguous') {
            throw new UserError(
              `old_string is in ${place.name} ${edit.count} times. Add text around it, or set replace_all.`,
            );
          }
          replaced = edit.count;
          return edit.bytes;
        });
        return `Made ${plural(replaced, 'replacement')} in ${place.name}.`;
      },
    }),
    defineTool({
      name: 'send_file',
      description: 'Send a workspace file to this chat.',
      args: { file_path: filePath, caption: z.string().max(1024).default('') },
      async run({ file_path, caption }, { origin }) {
        const place = fenceFor(origin).locate(file_path);
        const bytes = await readBytes(place);
        if (bytes.length === 0) throw new UserError(`${place.name} is empty, so there is nothing to send.`);
        await sendFile(origin, { name: basename(place.name), bytes, caption });
        return `${place.name} is on its way to the chat.`;
      },
    }),
    defineTool({
      name: 'remember',
      description: `Add a lasting fact to ${MEMORY_FILE}.`,
      args: { fact: z.string().trim().min(1) },
      audience: 'private',
      async run({ fact }, { origin }) {
        const entry = `- ${oneLine(fact).replace(/^[-*] /, '')}`;
        await rewrite(fenceFor(origin).locate(MEMORY_FILE), (old) => {
          const known = old ? asText(old)?.text.trimEnd() : '';
          if (known === undefined)
            throw new UserError(`${MEMORY_FILE} is not a text file. Write it anew with write_file.`);
          if (old && known.split('\n').includes(entry)) return old;
          return encodeLike(old, known ? `${known}\n${entry}\n` : `${entry}\n`);
        });
        return `Saved to ${MEMORY_FILE}.`;
      },
    }),
  ];
}
