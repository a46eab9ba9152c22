import { parseHTML } from 'linkedom';

/** What we use of an element. The project is compiled without the browser's types. */
export interface HtmlElement {
  nodeName: string;
  nodeType: number;
  textContent: string;
  innerHTML: string;
  childNodes: HtmlElement[];
  children: HtmlElement[];
  getAttribute(name: string): string | null;
  setAttribute(name: string, value: string): void;
  closest(selector: string): HtmlElement | null;
  querySelector(selector: string): HtmlElement | null;
  querySelectorAll(selector: string): HtmlElement[];
  remove(): void;
}

/** Pages may leave out `html`, `head` and `body` or misplace them, and linkedom does not mend that. */
export function parsePage(html: string): HtmlElement {
  const content = html.replace(/<(!doctype|\/?(html|head|body))(\s[^<>]*)?>/gi, '');
  return parseHTML(`<html><head></head><body>${content}</body></html>`).document;
}

/** An absolute http or https URL, or undefined. */
export function webUrl(reference: string | null | undefined, base: string): URL | undefined {
  const url = reference && URL.canParse(reference, base) ? new URL(reference, base) : undefined;
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}
