import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { readBody, serve } from '../http.ts';
import { anthropic } from './anthropic.ts';
import { chat } from './chat.ts';
import { gemini } from './gemini.ts';
import { ollama } from './ollama.ts';
import { responses } from './responses.ts';
import {
  type Answer,
  check,
  type ModelServerOptions,
  type Reply,
  type Script,
  type SeenRequest,
  thirds,
  type WireFormat,
} from './shapes.ts';

const FORMATS = [chat, responses, anthropic, gemini, ollama];

function parse(format: WireFormat, incoming: IncomingMessage, body: Buffer): SeenRequest {
  const text = body.toString();
  const loneSurrogate = text.includes('\\ud') && /\\ud[89a-f]/.test(text.replaceAll('\\\\', ''));
  check(!loneSurrogate, 'The request body is not valid JSON: no low surrogate in string');
  const raw = JSON.parse(text);
  const read = format.read(raw, incoming.url ?? '');
  check(read.messages.length > 0, 'messages: at least one message is required');
  const images = read.messages.flatMap((message) => message.images);
  const imageBytes = images.reduce((sum, { base64 }) => sum + base64.length, 0);
  return {
    ...read,
    wire: format.name,
    model: raw.model ?? /models\/(.+):/.exec(incoming.url ?? '')?.[1],
    last: read.messages[read.messages.length - 1],
    raw,
    headers: incoming.headers,
    bytes: body.length,
    tokens: Math.ceil((body.length - imageBytes) / 4) + images.length * 1000,
    aborted: false,
  };
}

function toScript({ text = '', calls = [], reasoning, finish = 'stop', usage }: Reply, request: SeenRequest): Script {
  return {
    pieces: Array.isArray(text) ? text : thirds(text),
    calls: calls.map(({ name, args = {}, id = `call_${randomBytes(8).toString('hex')}` }) => {
      return { id, name, args, json: typeof args === 'string' ? args : JSON.stringify(args) };
    }),
    reasoning,
    finish,
    usage: usage === null ? undefined : { input: request.tokens, output: 8, cached: 0, ...usage },
  };
}

async function stream(format: WireFormat, reply: Reply, request: SeenRequest, response: ServerResponse) {
  const { content, closing } = format.write(toScript(reply, request), request);
  response.writeHead(200, { 'content-type': format.contentType, ...reply.headers });
  if (!reply.cut && !reply.hold) return void response.end(reply.body ?? [...content, ...closing].join(''));
  await new Promise((written) => response.write(content.join(''), written));
  await reply.hold;
  if (reply.cut === true) response.destroy();
  else if (reply.cut === 'end') response.end();
  else if (reply.cut === 'error') response.end(format.errorEvent);
  else if (!reply.cut) response.end(closing.join(''));
}

/** One server on loopback that speaks each provider's wire format, by path, and refuses what that provider refuses. */
export async function startModelServer(answer: Answer = () => 'ok', options: ModelServerOptions = {}) {
  const state = {
    /** May be replaced at any time, as may `window`. */
    answer,
    window: options.window,
    /** Requests that passed the provider's rules and reached `answer`. */
    requests: [] as SeenRequest[],
    /** Why each request that broke a rule was refused. */
    refused: [] as string[],
    /** Requests that were refused only for being over `window`. */
    overflowed: [] as SeenRequest[],
  };

  const { url, close } = await serve(async (incoming, response) => {
    const body = await readBody(incoming);
    const format = FORMATS.find(({ path }) => path.test(incoming.url ?? ''));
    if (!body || !format) return void response.writeHead(404).end('404 page not found');
    const fail = ({ status = 400, error = `Error ${status}`, headers, body: whole }: Reply) => {
      const json = format.error(status, typeof error === 'string' ? { message: error } : error);
      response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(whole ?? JSON.stringify(json));
    };

    const { authorization, 'x-api-key': anthropicKey, 'x-goog-api-key': googleKey } = incoming.headers;
    const key = anthropicKey ?? googleKey ?? authorization?.replace('Bearer ', '');
    if (options.key && key !== options.key) return fail({ status: 401, error: `Incorrect API key provided: ${key}` });

    let request: SeenRequest;
    try {
      request = parse(format, incoming, body);
    } catch (error) {
      state.refused.push((error as Error).message);
      return fail({ error: (error as Error).message });
    }
    if (state.window && request.tokens > state.window) {
      if (options.record !== false) state.overflowed.push(request);
      return fail({ error: format.overflow(request.tokens, state.window) });
    }
    if (options.record !== false) state.requests.push(request);
    response.on('close', () => {
      request.aborted = !response.writableEnded;
    });
    const given = await state.answer(request);
    const reply = typeof given === 'string' ? { text: given } : given;
    if (reply.status) fail(reply);
    else await stream(format, reply, request, response);
  });

  /** A `provider` section that points here. By default it speaks OpenAI's chat completions. */
  const provider = (more: { name?: string; [key: string]: unknown } = {}) => {
    const { name = 'openai' } = more;
    const base_url = ['anthropic', 'ollama', 'google-genai'].includes(name) ? url : `${url}/v1`;
    return { name, model: 'stand-in', api_key: options.key ?? 'stand-in-model-key', base_url, ...more };
  };
  return Object.assign(state, { url, close, provider });
}
