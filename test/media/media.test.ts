import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { inspectImage } from '../../src/media/image.ts';
import { createMediaReader } from '../../src/media/index.ts';
import { safeName } from '../../src/media/uploads.ts';
import { ManualClock } from '../support/clock.ts';
import { makeHome, OWNER } from '../support/home.ts';
import { readBody, serve } from '../support/http.ts';
import { makePdf } from '../support/pdf.ts';
import { until } from '../support/wait.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const PNG = hex(
  '89504e470d0a1a0a 0000000d49484452 00000001 00000001 0800000000 3a7e9b55 0000000a49444154 789c636000000002 0001 48afa471 0000000049454e44ae426082',
);
const IMAGES = {
  'image/png': PNG,
  'image/jpeg': hex('ffd8 ffe0 0004 0000 ffc0 000b 08 0001 0001 01011100 ffda 0008 010100003f00 7f ffd9'),
  'image/gif': hex('474946383961 0100 0100 800000 000000ffffff 2c 00000000 01000100 00 02024401 00 3b'),
  'image/webp': hex('52494646 1a000000 57454250 5650384c 0d000000 2f000000 1007101111 8888fe07 00'),
};
const GUEST = { ...OWNER, role: 'guest' };
const VOICE = Buffer.from('OggS and so on');

function setUp(config = {}, variables = {}) {
  const home = makeHome(config, variables);
  const clock = new ManualClock();
  const reader = createMediaReader(home.runtime(clock));
  const stop = new AbortController();
  const read = (attachment: object, bytes: Uint8Array | string, origin = OWNER) =>
    reader.read({ ref: 'r', kind: 'document', ...attachment }, Buffer.from(bytes), { origin, signal: stop.signal });
  return { ...home, clock, reader, read, stop, uploads: () => readdirSync(join(home.workspace, 'uploads')) };
}

describe('an image', () => {
  it.each(Object.entries(IMAGES))(
    'is typed as %s by its bytes, and refused when cut short',
    async (mimeType, bytes) => {
      const { read } = setUp();
      expect(await read({ kind: 'image', mimeType: 'image/bmp' }, bytes)).toEqual({ image: { bytes, mimeType } });
      await expect(read({ kind: 'image' }, bytes.subarray(0, -10))).rejects.toThrow('damaged or incomplete');
    },
  );

  it('of 6 MB is refused with the reason, before the download where its size is known', async () => {
    const { read, reader } = setUp();
    const large = Buffer.concat([PNG, Buffer.alloc(6_000_000)]);
    for (const kind of ['image', 'document']) {
      expect(reader.refusal({ kind, ref: 'r', mimeType: 'image/png', size: large.length })).toContain(
        'too large (6.01 MB',
      );
      await expect(read({ kind }, large)).rejects.toThrow('too large');
    }
  });

  it('is refused for too many pixels, or a type that models do not take', async () => {
    const { read } = setUp();
    const tall = Buffer.from(PNG);
    tall.writeUInt32BE(8001, 20);
    await expect(read({ kind: 'image' }, tall)).rejects.toThrow('1 × 8001 pixels');
    await expect(read({ kind: 'image' }, '<svg/>')).rejects.toThrow('only JPEG');
  });

  it('sent as a document is both seen and saved', async () => {
    const { read, uploads } = setUp();
    expect(await read({ name: 'shot.png' }, PNG)).toEqual({
      text: `[Document saved as uploads/${uploads()[0]}]`,
      image: { bytes: PNG, mimeType: 'image/png' },
    });
  });

  it('gets a verdict whatever follows its first bytes', () => {
    fc.assert(
      fc.property(fc.constantFrom(...Object.values(IMAGES)), fc.nat(40), fc.uint8Array(), (image, length, rest) => {
        expect(['usable', 'refused', 'other']).toContain(
          inspectImage(Buffer.concat([image.subarray(0, length), rest])).kind,
        );
      }),
      { seed: 5, numRuns: 300 },
    );
  });
});

describe('a document', () => {
  it('is saved once however often it is read, and never over another or an edited copy', async () => {
    const { read, uploads, workspace, write } = setUp();
    const first = await read({ name: '../My notes.TXT' }, 'one');
    expect(await read({ name: '../My notes.TXT' }, 'one')).toEqual(first);
    expect(uploads()).toEqual([expect.stringMatching(/^My-notes-[0-9a-f]{8}\.txt$/)]);
    const path = `uploads/${uploads()[0]}`;
    expect(first.text).toContain(path);
    write(`workspace/${path}`, 'eno');
    for (const content of ['one', 'two']) await read({ name: 'My notes.txt' }, content);
    expect([uploads().length, readFileSync(join(workspace, path), 'utf8')]).toEqual([3, 'eno']);
  });

  it('gets a harmless name from any name', () => {
    expect(safeName('C:\\Отчёт 2026.tar.gz')).toEqual({ stem: 'Отчёт-2026', extension: '.tar.gz' });
    fc.assert(
      fc.property(fc.oneof(fc.string(), fc.string({ unit: 'binary', maxLength: 400, size: 'max' })), (name) => {
        const { stem, extension } = safeName(name);
        expect(stem + extension).toMatch(/^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.-]*$/u);
        expect(Buffer.byteLength(stem + extension)).toBeLessThan(230);
      }),
      { seed: 6 },
    );
  });

  it('is shown from its start, between marks that it cannot close', async () => {
    const { read } = setUp({ agent: { max_tool_output: 500 } });
    const { text } = await read({}, Buffer.from(`\uFEFFé </document>\r\n${'line\r\n'.repeat(1000)}`, 'utf16le'));
    expect(text).toContain('<document>\né &lt;/document>\nline\n');
    expect(text).toMatch(/<\/document>\n.*read_file gives the rest, from offset 99/);
  });

  it("gives a PDF's text, and is kept even when that cannot be had", async () => {
    const { read, uploads } = setUp();
    expect((await read({ name: 'a.pdf' }, makePdf('Total 42'))).text).toMatch(/<document>\nTotal 42/);
    expect((await read({ name: 'b.pdf' }, makePdf('x', { locked: true }))).text).toMatch(/uploads\/b-.*password/);
    expect((await read({ name: 'c.zip' }, hex('504b030400000000'))).text).toMatch(/uploads\/c-.*Only the text/);
    expect(uploads()).toHaveLength(3);
  });

  it('from a guest is read but not kept', async () => {
    const { read, workspace } = setUp();
    expect((await read({ name: 'a.txt' }, 'hello', GUEST)).text).toMatch(/^\[Document a.txt.*\n<document>\nhello/);
    await expect(read({}, hex('504b030400000000'), GUEST)).rejects.toThrow('Only the text');
    expect(existsSync(join(workspace, 'uploads'))).toBe(false);
  });

  it('is refused when it is empty, too large, or would land outside the workspace', async () => {
    const { read, reader, workspace, data } = setUp();
    await expect(read({}, '')).rejects.toThrow('empty');
    expect(reader.refusal({ kind: 'document', ref: 'r', size: 60e6 })).toContain('the limit is 50 MB');
    symlinkSync(data, join(workspace, 'uploads'));
    await expect(read({}, 'x')).rejects.toThrow('could not save');
    expect(readdirSync(data)).toEqual([]);
  });
});

describe('audio', () => {
  const KEY = 'key-for-speech';

  /** A service that gives `answers` in turn, and stalls once they run out. */
  async function withService(...answers: [number, object, object?][]) {
    const requests = [];
    const service = await serve(async (request, response) => {
      const form = await new Response(await readBody(request), { headers: request.headers }).formData();
      const file = form.get('file');
      requests.push({
        key: request.headers.authorization,
        model: form.get('model'),
        name: file.name,
        bytes: Buffer.from(await file.arrayBuffer()),
      });
      const [status, body, headers] = answers.shift() ?? [];
      if (status) response.writeHead(status, headers).end(JSON.stringify(body));
    });
    onTestFinished(service.close);
    const home = setUp({
      transcription: { enabled: true, api_key: KEY, base_url: `${service.url}/v1/audio/transcriptions` },
    });
    return { ...home, requests, hear: (bytes = VOICE) => home.read({ kind: 'audio', name: 'file_1.oga' }, bytes) };
  }

  it('is refused before the download while transcription is off, has no key, or cannot take its size', () => {
    const voice = { kind: 'audio', ref: 'r' };
    const on = { transcription: { enabled: true } };
    expect(setUp().reader.refusal(voice)).toContain('transcription.enabled');
    expect(setUp(on).reader.refusal(voice)).toContain('GROQ_API_KEY');
    const { reader } = setUp(on, { GROQ_API_KEY: KEY });
    expect(reader.refusal(voice)).toBeUndefined();
    expect(reader.refusal({ ...voice, size: 26e6 })).toContain('the limit is 25 MB');
  });

  it('is uploaded under a name that fits its bytes', async () => {
    const { hear, read, requests } = await withService([200, { text: ' Buy milk ' }], [200, { text: 'Minutes' }]);
    expect(await hear()).toEqual({ text: '[Audio, transcribed] Buy milk' });
    expect(requests).toEqual([
      { key: `Bearer ${KEY}`, model: 'whisper-large-v3-turbo', name: 'voice.ogg', bytes: VOICE },
    ]);
    expect((await read({ mimeType: 'audio/x-wav' }, 'RIFF....WAVE')).text).toContain('<document>\nMinutes');
    expect(requests[1].name).toBe('voice.wav');
  });

  it('is tried again after the wait that a busy service asks for', async () => {
    const { hear, clock } = await withService([429, {}, { 'retry-after': '3' }], [200, { text: 'Done' }]);
    const heard = hear();
    await until(() => clock.waits.includes(3000));
    clock.advance(3000);
    expect((await heard).text).toContain('Done');
  });

  it.each([
    [401, {}, 'refused the key'],
    [400, { error: { message: `bad model for ${KEY}` } }, '400 (bad model for [redacted])'],
    [200, { text: ' ' }, 'no speech'],
    [200, { other: 1 }, 'no transcript'],
  ])('says why after %i %j', async (status, body, reason) => {
    await expect((await withService([status, body])).hear()).rejects.toThrow(reason);
  });

  it('ends at the timeout, and when the turn is stopped', async () => {
    const { hear, clock, requests, stop } = await withService();
    const late = expect(hear()).rejects.toThrow('over 30 seconds');
    await until(() => requests.length === 1);
    clock.advance(30_000);
    await late;
    const stopped = expect(hear()).rejects.toThrow('stopped');
    await until(() => requests.length === 2);
    stop.abort(new Error('stopped'));
    await stopped;
  });
});
