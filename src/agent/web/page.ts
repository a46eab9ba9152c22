import { STATUS_CODES } from 'node:http';
import { UserError } from '../../util/errors.ts';
import { runIsolated } from '../../util/isolate.ts';
import { pdfText } from '../../util/pdf.ts';
import { head, shorten } from '../../util/text.ts';
import { decodeBody } from './charset.ts';
import { type Download, download } from './download.ts';
import type { HtmlJob } from './read-html.ts';
import { markUntrusted } from './untrusted.ts';

const MAX_CHARACTERS = 500_000;

/** Models often leave out the scheme. */
function parseUrl(text: string): URL {
  const whole = /^[a-z][a-z\d+.-]*:(?!\d+(\/|$))/i.test(text) ? text : `https://${text}`;
  if (!URL.canParse(whole)) throw new UserError('That is not a URL. Give one such as https://example.com/page.');
  return new URL(whole);
}

async function textOf({ url, contentType, body }: Download, signal: AbortSignal): Promise<string> {
  const type = /^[\w.+-]{1,20}\/[\w.+-]{1,80}/.exec(contentType.toLowerCase())?.[0] ?? 'application/octet-stream';
  if (type === 'application/pdf' || body.toString('latin1', 0, 5) === '%PDF-') {
    return (await pdfText(body, signal)) || '[This PDF holds no text. It may be a scan.]';
  }
  const text = /^(image(?!\/svg)|audio|video|font)\//.test(type) ? undefined : decodeBody(body, contentType);
  if (text === undefined || (!type.startsWith('text/') && text.slice(0, 8192).includes('\0'))) {
    throw new UserError(`That is a file of type ${type}. Only pages, text and PDFs can be read.`);
  }
  const looksLikeHtml = type === 'application/octet-stream' && /^\s*<(!doctype html|html)/i.test(text);
  if (!type.includes('html') && !looksLikeHtml) return text;
  const job: HtmlJob = { kind: 'page', html: text, url: url.href };
  return (await runIsolated<string>('read-html', job, signal)) || '[This page holds no text. It may need JavaScript.]';
}

/** A page's main text as Markdown, or the text of a PDF or plain file, marked as untrusted. */
export async function fetchPage(
  address: string,
  allowedHosts: readonly string[],
  signal: AbortSignal,
): Promise<string> {
  const page = await download(parseUrl(address), { allowedHosts, signal });
  const { url, status } = page;
  if (status >= 300) throw new UserError(`${url.host} answered HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trim());
  url.username = '';
  url.password = '';
  const text = await textOf(page, signal);
  const cut = text.length > MAX_CHARACTERS ? `\n\n[Cut after ${MAX_CHARACTERS} of ${text.length} characters.]` : '';
  return markUntrusted(`URL: ${shorten(url.href, 500)}\n\n${head(text, MAX_CHARACTERS)}${cut}`);
}
