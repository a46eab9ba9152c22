// The process behind `pdfText`. unpdf stays at 1.7: later releases need Node 22 or 24.
import { getDocumentProxy } from 'unpdf';
import { messageOf } from './errors.ts';
import { serveIsolated } from './isolate.ts';
import { head } from './text.ts';

const MAX_PAGES = 500;
const MAX_CHARACTERS = 1_000_000;

async function readPages(bytes: Uint8Array): Promise<string> {
  const document = await getDocumentProxy(new Uint8Array(bytes), { verbosity: 0 });
  let text = '';
  let read = 0;
  while (read < Math.min(document.numPages, MAX_PAGES) && text.length <= MAX_CHARACTERS) {
    const page = await document.getPage(++read);
    const { items } = await page.getTextContent();
    const pieces = items.map((item) => ('str' in item ? item.str + (item.hasEOL ? '\n' : '') : ''));
    text += `${pieces.join('').trim()}\n\n`;
    page.cleanup();
  }
  const kept = head(text.trim(), MAX_CHARACTERS).toWellFormed();
  const isCut = read < document.numPages || text.trim().length > MAX_CHARACTERS;
  return kept && isCut ? `${kept}\n\n[Cut at page ${read} of ${document.numPages}.]` : kept;
}

serveIsolated((bytes: Uint8Array) =>
  readPages(bytes).catch((error: unknown) => {
    throw new Error(
      error instanceof Error && error.name === 'PasswordException'
        ? 'The PDF is locked with a password. Use a copy saved without one.'
        : `The PDF is damaged or is no PDF (${messageOf(error)}). Use another copy.`,
    );
  }),
);
