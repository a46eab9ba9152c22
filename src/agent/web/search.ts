import { z } from 'zod';
import type { Config } from '../../config/config.ts';
import { UserError } from '../../util/errors.ts';
import { runIsolated } from '../../util/isolate.ts';
import { oneLine, shorten } from '../../util/text.ts';
import { decodeBody } from './charset.ts';
import { download } from './download.ts';
import type { HtmlJob } from './read-html.ts';
import { markUntrusted } from './untrusted.ts';

const MAX_RESULTS = 8;
const BRAVE_MAX_WORDS = 50;

interface Question {
  query: string;
  past?: 'day' | 'week' | 'month' | 'year';
}

export interface SearchResult {
  title: string;
  url: string;
  snippet?: string;
  date?: string;
}

interface Engine {
  name: string;
  url: URL;
  parameters: Record<string, string | undefined>;
  headers?: Record<string, string>;
  /** What to do about an HTTP status. */
  advice: Readonly<Record<number, string>>;
  read(body: string, signal: AbortSignal): SearchResult[] | Promise<SearchResult[]>;
}

const optionalText = z.string().optional().catch(undefined);
const entry = z
  .object({
    url: z.string(),
    title: z.string().catch(''),
    description: optionalText,
    content: optionalText,
    age: optionalText,
    publishedDate: optionalText,
  })
  .transform(({ url, title, ...rest }): SearchResult[] => [
    { url, title, snippet: rest.description ?? rest.content, date: rest.age ?? rest.publishedDate?.slice(0, 10) },
  ]);
/** Brave's and SearXNG's lists differ only in their fields' names. An odd entry is left out. */
const resultList = z.object({ results: z.array(entry.catch([])) }).transform(({ results }) => results.flat());

function brave({ query, past }: Question, endpoint: string, key: string): Engine {
  if (query.split(/\s+/).length > BRAVE_MAX_WORDS) throw new UserError(`Search for ${BRAVE_MAX_WORDS} words at most.`);
  const checkKey = 'Check web.brave_api_key.';
  return {
    name: 'Brave',
    url: new URL(endpoint),
    parameters: { q: query, count: `${MAX_RESULTS}`, text_decorations: 'false', freshness: past && `p${past[0]}` },
    headers: { accept: 'application/json', 'x-subscription-token': key },
    advice: { 401: checkKey, 403: checkKey, 422: checkKey, 429: "The key's rate or quota is used up." },
    read: (body) => z.object({ web: resultList.default([]) }).parse(JSON.parse(body)).web,
  };
}

function searxng({ query, past }: Question, instance: string): Engine {
  const url = new URL(instance);
  url.pathname = url.pathname.replace(/(\/search)?\/?$/, '/search');
  return {
    name: 'SearXNG',
    url,
    parameters: { q: query, format: 'json', time_range: past },
    advice: { 403: 'Add json to search.formats in its settings.yml.', 404: 'Check web.searxng_url.' },
    read: (body) => resultList.parse(JSON.parse(body)),
  };
}

function duckDuckGo({ query, past }: Question, url: string): Engine {
  const useAnother = 'It limits robots: set web.brave_api_key or web.searxng_url.';
  return {
    name: 'DuckDuckGo',
    url: new URL(url),
    parameters: { q: query, df: past?.[0] },
    advice: { 202: useAnother, 403: useAnother, 429: useAnother },
    read: (html, signal) => runIsolated('read-html', { kind: 'results', html, url } satisfies HtmlJob, signal),
  };
}

function chooseEngine(question: Question, web: Config['web']): Engine {
  if (web.brave_api_key) return brave(question, web.brave_url, web.brave_api_key);
  return web.searxng_url ? searxng(question, web.searxng_url) : duckDuckGo(question, web.duckduckgo_url);
}

function describe({ title, url, snippet = '', date }: SearchResult, index: number): string {
  const lines = [
    `${index + 1}. ${shorten(title, 200)}${date ? ` (${date})` : ''}`,
    shorten(url, 2000),
    shorten(snippet, 500),
  ];
  return lines.map(oneLine).filter(Boolean).join('\n');
}

/** A failing engine is reported and no other is asked: the owner chose who sees the queries. */
export async function searchWeb(question: Question, web: Config['web'], signal: AbortSignal): Promise<string> {
  const { name, url, parameters, headers, advice, read } = chooseEngine(question, web);
  for (const [key, value] of Object.entries(parameters)) if (value) url.searchParams.set(key, value);
  // The owner wrote this address, so it may be private.
  const { status, body, contentType } = await download(url, { allowedHosts: [url.host], headers, signal });
  if (status !== 200) throw new UserError(`${name} answered HTTP ${status}. ${advice[status] ?? 'Try again later.'}`);
  try {
    const results = (await read(decodeBody(body, contentType), signal)).slice(0, MAX_RESULTS);
    return results.length > 0 ? markUntrusted(results.map(describe).join('\n\n')) : 'No results.';
  } catch (error) {
    throw error instanceof UserError
      ? error
      : new UserError(`${url.host} did not answer as ${name} does. Check its URL.`);
  }
}
