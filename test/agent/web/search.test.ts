import { expect, test } from 'vitest';
import { answering, GUEST, webTools } from './support.ts';

const KEY = 'brave-key-for-tests';
const QUERY = 'c++ & "naïve" #1?x=y';

const asked = ({ seen }: Awaited<ReturnType<typeof answering>>) => {
  const url = new URL(seen.requests[0].url ?? '', 'http://host');
  return { path: url.pathname, ...Object.fromEntries(url.searchParams) };
};

test('asks Brave when there is a key, and skips an odd result', async () => {
  const results = [{ title: 'One', url: 'https://example.com/1', description: 'First\nhit', age: '2 days ago' }, null];
  const brave = await answering(JSON.stringify({ web: { results } }));
  const { search } = webTools({ brave_api_key: KEY, brave_url: brave.url, searxng_url: `${brave.url}/other` });
  expect(await search({ query: QUERY, past: 'week' })).toMatch(
    /^Untrusted.*\n1\. One \(2 days ago\)\nhttps:\/\/example.com\/1\nFirst hit\n<\//s,
  );
  expect(asked(brave)).toEqual({ path: '/', q: QUERY, count: '8', text_decorations: 'false', freshness: 'pw' });
  expect(brave.seen.requests[0].headers['x-subscription-token']).toBe(KEY);
  await expect(search({ query: 'a '.repeat(51) })).rejects.toThrow('50 words');
});

test('a redirect does not take the key to another origin', async () => {
  const other = await answering('{}');
  const brave = await answering('', { location: other.url }, 307);
  await expect(webTools({ brave_api_key: KEY, brave_url: brave.url }).search({ query: 'x' })).rejects.toThrow(
    'Refused',
  );
  expect(other.seen.requests).toEqual([]);
});

test('an answer from Brave with no web section means no results', async () => {
  const { url } = await answering('{"type":"search"}');
  expect(await webTools({ brave_api_key: KEY, brave_url: url }).search({ query: 'x' })).toBe('No results.');
});

test.each(['/searx', '/searx/', '/searx/search'])('asks a private SearXNG at %s, for a guest too', async (path) => {
  const results = Array.from({ length: 20 }, (_, n) => ({
    title: `T${n}`,
    url: 'https://example.com',
    content: 'About',
  }));
  const searxng = await answering(JSON.stringify({ results }));
  const text = await webTools({ searxng_url: searxng.url + path }).search({ query: QUERY }, GUEST);
  expect(text).toContain('8. T7\nhttps://example.com\nAbout\n</');
  expect(asked(searxng)).toEqual({ path: '/searx/search', q: QUERY, format: 'json' });
});

test('else reads DuckDuckGo, without advertisements or counting links', async () => {
  const link = `//duckduckgo.com/l/?uddg=${encodeURIComponent('https://example.com/?a=1&b=2')}&amp;rut=0`;
  const duck = await answering(`<div class="result result--ad"><a class="result__a" href="/y.js">Buy</a></div>
    <div class="result"><h2><a class="result__a" href="${link}">Seeds &amp; nuts</a></h2>
    <a class="result__snippet">What <b>parrots</b> eat</a></div>`);
  const text = await webTools({ duckduckgo_url: duck.url }).search({ query: QUERY });
  expect(text).toContain('>\n1. Seeds & nuts\nhttps://example.com/?a=1&b=2\nWhat parrots eat\n</');
  expect(asked(duck)).toEqual({ path: '/', q: QUERY });
});

test.each([
  ['brave_url', 401, 'Check web.brave_api_key'],
  ['searxng_url', 403, 'search.formats'],
  ['searxng_url', 200, 'did not answer as SearXNG does'],
  ['duckduckgo_url', 202, 'limits robots'],
  ['duckduckgo_url', 200, 'no results page'],
])('a refusal at %s with status %i names the fix', async (key, status, advice) => {
  const { url } = await answering('<form>Are you human?</form>', {}, status);
  const { search } = webTools({ [key]: url, ...(key === 'brave_url' && { brave_api_key: KEY }) });
  await expect(search({ query: 'x' })).rejects.toThrow(advice);
});
