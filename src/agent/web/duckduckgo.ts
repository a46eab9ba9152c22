import { parsePage, webUrl } from './dom.ts';
import type { SearchResult } from './search.ts';

/** Reads DuckDuckGo's HTML results, without advertisements and with its counting links unwrapped. */
export function duckDuckGoResults(html: string, pageUrl: string): SearchResult[] {
  const page = parsePage(html);
  const results = page.querySelectorAll('.result:not(.result--ad)').flatMap((result) => {
    const title = result.querySelector('.result__a');
    const link = webUrl(title?.getAttribute('href'), pageUrl);
    const target = webUrl(link?.searchParams.get('uddg'), pageUrl) ?? link;
    if (!title || !target) return [];
    return {
      title: title.textContent,
      url: target.href,
      snippet: result.querySelector('.result__snippet')?.textContent,
    };
  });
  if (results.length > 0 || page.querySelector('.no-results, .result--no-result')) return results;
  throw new Error(
    'DuckDuckGo sent no results page; it may take this machine for a robot. Set web.brave_api_key or web.searxng_url.',
  );
}
