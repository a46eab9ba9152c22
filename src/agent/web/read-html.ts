// The process in which HTML is parsed.
import { serveIsolated } from '../../util/isolate.ts';
import { duckDuckGoResults } from './duckduckgo.ts';
import { pageToMarkdown } from './markdown.ts';

export interface HtmlJob {
  kind: 'page' | 'results';
  html: string;
  url: string;
}

serveIsolated(({ kind, html, url }: HtmlJob) => (kind === 'page' ? pageToMarkdown : duckDuckGoResults)(html, url));
