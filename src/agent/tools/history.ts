import { z } from 'zod';
import type { Runtime } from '../../runtime.ts';
import { foldForSearch, searchTerms, stemOf } from '../../store/search-terms.ts';
import type { Threads } from '../../store/threads.ts';
import { UserError } from '../../util/errors.ts';
import { head, oneLine, shorten } from '../../util/text.ts';
import { defineTool, type Tool } from './tool.ts';

const MAX_HITS = 12;
const EXCERPT_LENGTH = 500;
/** Room for the line that ends a page, so that a page is not cut again. */
const FOOTER_LENGTH = 120;

/** The part of a long message that has the most of the query's words. */
function excerpt(message: string, stems: readonly string[]): string {
  const text = oneLine(message);
  const step = EXCERPT_LENGTH / 4;
  let best = { at: 0, count: 0 };
  for (let at = 0; at < text.length && best.count < stems.length; at += step) {
    const folded = foldForSearch(text.slice(at, at + 2 * step));
    const count = stems.filter((stem) => folded.includes(stem)).length;
    if (count > best.count) best = { at, count };
  }
  const start = Math.max(0, Math.min(best.at - step / 2, text.length - EXCERPT_LENGTH));
  return (start > 0 ? '…' : '') + shorten(text.slice(start), EXCERPT_LENGTH).toWellFormed();
}

export function searchHistoryTool({ calendar }: Runtime, threads: Threads): Tool {
  return defineTool({
    name: 'search_history',
    description: 'Search past conversations by keywords.',
    args: { query: z.string().min(1).max(1000) },
    audience: 'private',
    readOnly: true,
    async run({ query }) {
      const hits = await threads.search(query, MAX_HITS);
      const stems = searchTerms(query).map(stemOf);
      const lines = hits.map(
        ({ threadId, message }) =>
          `${calendar.stamp(message.at)}, ${threadId}, ${message.role}: ${excerpt(message.text, stems)}`,
      );
      return lines.join('\n') || 'No past message has those words.';
    },
  });
}

export function readResultTool(threads: Threads, pageLength: number): Tool {
  return defineTool({
    name: 'read_result',
    description: 'Read more of a cut tool result.',
    args: { id: z.string().max(100), offset: z.int().min(0).default(0) },
    audience: 'anyone',
    readOnly: true,
    async run({ id, offset }, { threadId }) {
      const result = await threads.result(id);
      if (result?.threadId !== threadId) throw new UserError(`This conversation has no result "${id}".`);
      const { length } = result.text;
      if (offset >= length) throw new UserError(`The result has only ${length} characters.`);
      const page = head(result.text.slice(offset), pageLength - FOOTER_LENGTH);
      const end = offset + page.length;
      return end < length
        ? `${page}\n[At ${end} of ${length} characters. More: read_result(id="${id}", offset=${end})]`
        : page;
    },
  });
}
