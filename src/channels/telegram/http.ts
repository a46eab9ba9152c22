import http from 'node:http';
import https from 'node:https';
import { type Clock, MINUTE, SECOND } from '../../util/clock.ts';
import { readAtMost } from '../../util/stream.ts';

export interface HttpRequest {
  method?: string;
  headers?: Record<string, string>;
  body?: string | AsyncIterable<Uint8Array>;
  signal?: AbortSignal;
  /** For the whole exchange, not for each silence. */
  limitMs: number;
  maxBytes: number;
}

/** `body` is absent when it was over the limit. */
export type Exchange = (url: string, request: HttpRequest) => Promise<{ status: number; body: Buffer | undefined }>;

/**
 * HTTP to one server over kept-alive connections. Node's fetch and grammY's own each take far longer to load than
 * this, and the latter puts the URL, which holds the token, in its errors.
 */
export function createExchange(root: string, clock: Clock): Exchange {
  const transport = /^https:/i.test(root) ? https : http;
  // The timeout closes idle connections only, before a router on the way forgets them.
  const agent = new transport.Agent({ keepAlive: true, maxFreeSockets: 64, timeout: MINUTE });

  return async (url, { method, headers, body, signal, limitMs, maxBytes }) => {
    const payload = typeof body === 'object' ? await readAtMost(body, Number.POSITIVE_INFINITY) : body;
    const over = new AbortController();
    return new Promise<Awaited<ReturnType<Exchange>>>((resolve, reject) => {
      const request = transport.request(url, { method, headers, agent, signal }, (response) => {
        readAtMost(response, maxBytes).then(
          (bytes) => resolve({ status: response.statusCode ?? 0, body: bytes }),
          reject,
        );
      });
      request.on('error', reject).end(payload);
      void clock.sleep(limitMs, over.signal).then(() => {
        if (over.signal.aborted) return;
        reject(new Error(`no answer within ${limitMs / SECOND} s`));
        request.destroy();
      });
    }).finally(() => over.abort(null));
  };
}
