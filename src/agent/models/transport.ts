import type { ClientRequest, IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { EventReader } from './events.ts';

const MAX_REFUSAL_LENGTH = 64 * 1024;
/** Far above the longest answer with its stream framing: it only stops a server that never ends. */
const MAX_REPLY_LENGTH = 128 * 1024 * 1024;

export interface Refusal {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/**
 * The HTTP of one attempt. The providers' SDKs lend only their types: they hide a refusal's headers and body and signs
 * of life such as pings, and cost more to load than the rest of a start. Node's own fetch would give up on a slow
 * local model after five minutes, whatever the timeout.
 */
export class Transport {
  refusal?: Refusal;
  /** Why the connection failed. */
  error?: Error;
  /** Whether the whole request left, so that it may be billed. */
  sent = false;
  closed = false;
  readonly reader = new EventReader();
  private outgoing?: ClientRequest;

  constructor(private readonly onActivity: () => void) {}

  /**
   * Hangs up, if the exchange is still open. An abort signal would do it with an error, which goes uncaught when the
   * socket is just then returning to the pool.
   */
  close(): void {
    this.closed = true;
    this.outgoing?.destroy();
  }

  /** Posts `body` and gives the events of the streamed reply. `Event` is what the provider documents. */
  async *stream<Event>(url: string, headers: Record<string, string>, body: object): AsyncGenerator<Event> {
    const response = await this.send(url, headers, JSON.stringify(body));
    const { statusCode: status = 0 } = response;
    this.onActivity();
    if (status !== 200 || response.headers['content-type']?.includes('text/html')) {
      this.refusal = { status, headers: response.headers, body: '' };
      for await (const text of this.read(response, MAX_REFUSAL_LENGTH)) this.refusal.body += text;
      throw new Error(`HTTP ${status}`);
    }
    for await (const text of this.read(response, MAX_REPLY_LENGTH)) yield* this.reader.read(text) as Iterable<Event>;
    yield* this.reader.end() as Iterable<Event>;
  }

  private async send(url: string, given: Record<string, string>, body: string): Promise<IncomingMessage> {
    const { request } = /^https:/i.test(url) ? await import('node:https') : await import('node:http');
    const headers = { 'content-type': 'application/json', 'user-agent': 'conure', ...given };
    if (this.closed) throw new Error('closed before it was sent');
    return new Promise((resolve, reject) => {
      this.outgoing = request(url, { method: 'POST', headers }, resolve)
        .on('error', (error) => {
          this.error = error;
          reject(error);
        })
        .end(body, () => {
          this.sent = true;
        });
    });
  }

  private async *read(response: IncomingMessage, maxLength: number): AsyncGenerator<string> {
    let length = 0;
    try {
      for await (const text of response.setEncoding('utf8') as AsyncIterable<string>) {
        this.onActivity();
        yield text;
        length += text.length;
        if (length > maxLength) throw new Error('the reply has no end');
      }
    } catch (error) {
      this.error = error as Error;
      throw error;
    }
  }
}
