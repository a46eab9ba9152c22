import { z } from 'zod';
import type { Runtime } from '../runtime.ts';
import { withTimeLimit } from '../util/abort.ts';
import { backoff, SECOND } from '../util/clock.ts';
import { MB, megabytes } from '../util/content.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';
import { parseJson } from '../util/json.ts';
import { oneLine, shorten } from '../util/text.ts';

const MAX_AUDIO_BYTES = 25 * MB;
const ATTEMPTS = 3;
const MAX_WAIT_MS = 10 * SECOND;

const SERVICES = {
  groq: {
    url: 'https://api.groq.com/openai/v1/audio/transcriptions',
    model: 'whisper-large-v3-turbo',
    variable: 'GROQ_API_KEY',
  },
  openai: {
    url: 'https://api.openai.com/v1/audio/transcriptions',
    model: 'gpt-transcribe',
    variable: 'OPENAI_API_KEY',
  },
} as const;

/** The services go by the file's name, and refuse the `.oga` of a voice message, so the name is made from the bytes. */
const FORMATS: Readonly<Record<string, RegExp>> = {
  ogg: /^OggS/,
  mp3: /^(ID3|\xff[\xe2\xe3\xf2\xf3\xfa-\xfd])/,
  m4a: /^.{4}ftyp/s,
  wav: /^RIFF.{4}WAVE/s,
  flac: /^fLaC/,
  webm: /^.E\xdf\xa3/s,
};

const transcript = z.object({ text: z.string() });
const complaint = z.object({ error: z.object({ message: z.string() }) });

function keyOf({ config, env }: Runtime): string | undefined {
  return config.transcription.api_key ?? (env[SERVICES[config.transcription.provider].variable] || undefined);
}

/** Why audio of this size cannot be transcribed, if it cannot. */
export function audioRefusal(runtime: Runtime, size: number): string | undefined {
  const { enabled, provider, base_url: ownUrl } = runtime.config.transcription;
  if (!enabled)
    return 'I cannot listen to audio while transcription is off (transcription.enabled), so please type it.';
  if (!ownUrl && !keyOf(runtime)) {
    return `I cannot listen to audio until transcription has a key (transcription.api_key or ${SERVICES[provider].variable}).`;
  }
  if (size <= MAX_AUDIO_BYTES) return undefined;
  return `That recording is too large (${megabytes(size)}, and the limit is ${megabytes(MAX_AUDIO_BYTES)}), so please send it in parts.`;
}

type Attempt =
  { kind: 'text'; text: string } | { kind: 'failed'; cause: string } | { kind: 'busy'; cause: string; waitMs: number };

function interpret({ ok, status, headers }: Response, body: unknown): Attempt {
  const answer = transcript.safeParse(body);
  if (ok && answer.success) return { kind: 'text', text: answer.data.text.trim() };
  if (ok)
    return { kind: 'failed', cause: 'the answer held no transcript (transcription.base_url must be the full address)' };
  if (status === 401) return { kind: 'failed', cause: 'the service refused the key (transcription.api_key)' };
  const detail = complaint.safeParse(body).data?.error.message;
  const cause = `the service answered ${status}${detail ? ` (${detail})` : ''}`;
  if (status !== 429 && status < 500) return { kind: 'failed', cause };
  return { kind: 'busy', cause, waitMs: Number(headers.get('retry-after')) * SECOND || 0 };
}

async function post(runtime: Runtime, form: FormData, stop: AbortSignal): Promise<Attempt> {
  const { provider, base_url: url = SERVICES[provider].url, timeout } = runtime.config.transcription;
  const key = keyOf(runtime);
  const headers: Record<string, string> = key ? { authorization: `Bearer ${key}` } : {};
  const message = `it took over ${timeout} seconds (transcription.timeout)`;
  try {
    return await withTimeLimit({ clock: runtime.clock, ms: timeout * SECOND, stop, message }, async (signal) => {
      const response = await fetch(url, { method: 'POST', headers, body: form, signal });
      return interpret(response, parseJson(await response.text()));
    });
  } catch (error) {
    stop.throwIfAborted();
    if (error instanceof UserError) return { kind: 'failed', cause: error.message };
    const cause = (error instanceof Error && error.cause) || error;
    return {
      kind: 'busy',
      cause: `the service could not be reached (${codeOf(cause) ?? messageOf(cause)})`,
      waitMs: 0,
    };
  }
}

/** Throws a one-sentence UserError, or the signal's reason. */
export async function transcribe(runtime: Runtime, bytes: Uint8Array, signal: AbortSignal): Promise<string> {
  const { provider, model = SERVICES[provider].model, language } = runtime.config.transcription;
  const start = Buffer.from(bytes.subarray(0, 12)).toString('latin1');
  // What is not recognised is most often a voice message; the service has the last word.
  const extension = Object.entries(FORMATS).find(([, pattern]) => pattern.test(start))?.[0] ?? 'ogg';
  const form = new FormData();
  form.set('model', model);
  if (language) form.set('language', language);
  form.set('file', new Blob([bytes]), `voice.${extension}`);

  for (let attempt = 1; ; attempt++) {
    const result = await post(runtime, form, signal);
    if (result.kind === 'text' && result.text) return result.text;
    if (result.kind === 'text') throw new UserError('I heard no speech in that recording.');
    if (result.kind === 'failed' || attempt === ATTEMPTS || result.waitMs > MAX_WAIT_MS) {
      throw new UserError(
        `I could not transcribe that, because ${shorten(oneLine(runtime.redact(result.cause)), 300)}.`,
      );
    }
    await runtime.clock.sleep(Math.max(result.waitMs, backoff(attempt, SECOND / 2, MAX_WAIT_MS)), signal);
  }
}
