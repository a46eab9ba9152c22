import type { FetchLike } from '@modelcontextprotocol/client';
import { Agent, fetch, type RequestInit } from 'undici';
import { MAX_MESSAGE_BYTES } from './server.ts';

export interface HttpClient {
  fetch: FetchLike;
  close(): Promise<void>;
}

/** Counts a body, or each event of an event stream, against the size limit. */
function bounded(isEventStream: boolean, onTooLarge: () => void): TransformStream<Uint8Array, Uint8Array> {
  let size = 0;
  return new TransformStream({
    transform(chunk, stream): void {
      size += chunk.length;
      if (size > MAX_MESSAGE_BYTES) onTooLarge();
      else stream.enqueue(chunk);
      if (isEventStream && /\n\r?\n/.test(Buffer.from(chunk).toString('latin1'))) size = 0;
    },
  });
}

/** Node's own fetch gives up after five silent minutes, which is normal for an event stream or a long call. */
export function createHttpClient(onTooLarge: () => void): HttpClient {
  const dispatcher = new Agent({ headersTimeout: 0, bodyTimeout: 0 });
  return {
    async fetch(url, init): Promise<Response> {
      const answer = await fetch(url, { ...(init as RequestInit), dispatcher });
      const isEventStream = answer.headers.get('content-type')?.startsWith('text/event-stream') === true;
      const body = answer.body?.pipeThrough(bounded(isEventStream, onTooLarge));
      return new Response(body, { status: answer.status, statusText: answer.statusText, headers: [...answer.headers] });
    },
    close: () => dispatcher.destroy(),
  };
}
