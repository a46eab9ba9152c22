import type { ClientRequest, IncomingHttpHeaders, IncomingMessage } from 'node:http';

const MAX_REFUSAL_BYTES = 64 * 1024;
/** Far above the longest answer with its stream framing: it only stops a server that never ends. */
const MAX_REPLY_BYTES = 128 * 1024 * 1024;

export interface Refusal {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/**
 * The HTTP of one attempt, given to an SDK as its `fetch`. It keeps what the SDKs each hide in their own way: a
 * refusal's headers and body, and signs of life such as pings. Node's own fetch would also give up on a slow local
 * model after five minutes, whatever the timeout.
 */
export class Transport {
  refusal?: Refusal;
  /** Why the connection failed, before an SDK wrapped it. */
  error?: Error;
  /** Whether the whole request left, so that it may be billed. */
  sent = false;
  /** Whether the stream closed with OpenAI's end mark. */
  sawDone = false;
  closed = false;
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

  readonly fetch = async (input: string | URL | Request, init: RequestInit = {}): Promise<Response> => {
    const response = await this.send(new URL(String(input)), init);
    const { statusCode: status = 0, headers } = response;
    this.onActivity();
    if (status === 200 && !headers['content-type']?.includes('text/html')) return new Response(this.read(response));
    this.refusal = { status, headers, body: '' };
    for await (const text of response.setEncoding('utf8')) {
      this.refusal.body += text;
      if (this.refusal.body.length > MAX_REFUSAL_BYTES) break;
    }
    throw new Error(`HTTP ${status}`);
  };

  private async send(url: URL, init: RequestInit): Promise<IncomingMessage> {
    const { request } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
    const headers = Object.fromEntries(init.headers instanceof Headers ? init.headers : new Headers(init.headers));
    if (this.closed) throw new Error('closed before it was sent');
    return new Promise((resolve, reject) => {
      this.outgoing = request(url, { method: init.method, headers }, resolve)
        .on('error', (error) => {
          this.error = error;
          reject(error);
        })
        .end(init.body, () => {
          this.sent = true;
        });
    });
  }

  private async *read(response: IncomingMessage): AsyncGenerator<Uint8Array> {
    let bytes = 0;
    let tail = '';
    try {
      for await (const chunk of response as AsyncIterable<Buffer>) {
        this.onActivity();
        bytes += chunk.length;
        if (bytes > MAX_REPLY_BYTES) throw new Error('the reply has no end');
        tail = tail.slice(-16) + chunk.toString('latin1', Math.max(0, chunk.length - 16));
        this.sawDone = tail.trimEnd().endsWith('[DONE]');
        yield chunk;
      }
    } catch (error) {
      this.error = error as Error;
      throw error;
    }
  }
}
