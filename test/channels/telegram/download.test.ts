import { describe, expect, it } from 'vitest';
import { UserError } from '../../../src/util/errors.ts';
import { makeHome } from '../../support/home.ts';
import { TOKEN } from '../../support/telegram.ts';
import { until } from '../../support/wait.ts';
import { started } from './harness.ts';

async function withFile(content: Uint8Array | string) {
  const world = await started();
  world.telegram.document('a.bin', content);
  const [attachment] = (await world.next()).attachments ?? [];
  const stop = new AbortController();
  const fetchIt = () => world.channel.download?.(attachment, stop.signal).then(String, (error) => error);
  return { ...world, attachment, stop, fetchIt };
}

describe('download', () => {
  it('tries again after a failure that may pass', async () => {
    const { telegram, fetchIt, pass } = await withFile('content');
    telegram.fault = (method) => (method === 'download' && telegram.callsTo(method).length === 1 ? 'drop' : undefined);
    const fetched = fetchIt();
    await pass(250);
    expect(await fetched).toBe('content');
  });

  it('gives up on a download that hangs, with a reason that holds no token', async () => {
    const { telegram, clock, fetchIt, pass } = await withFile('content');
    telegram.fault = (method) => (method === 'download' ? 'hang' : undefined);
    const fetched = fetchIt();
    for (const attempt of [1, 2, 3]) {
      await until(() => telegram.callsTo('download').length === attempt);
      clock.advance(120_000);
      if (attempt < 3) await pass(250 * attempt);
    }
    const error = await fetched;
    expect(error).toBeInstanceOf(UserError);
    expect(error.message).toContain('no answer within 120 s');
    expect(error.stack).not.toContain(TOKEN);
  });

  it('ends when the turn is stopped', async () => {
    const { telegram, fetchIt, stop } = await withFile('content');
    telegram.fault = (method) => (method === 'download' ? 'hang' : undefined);
    const fetched = fetchIt();
    await until(() => telegram.callsTo('download').length);
    stop.abort();
    expect(await fetched).toMatchObject({ name: 'AbortError' });
  });

  it('says so when Telegram will not give out a large file', async () => {
    const { fetchIt } = await withFile(Buffer.alloc(21 * 2 ** 20));
    expect((await fetchIt()).message).toMatch(/too large.*20 MB/);
  });

  it("reads a self-hosted server's file from the bot's folder only", async () => {
    const { telegram, attachment, fetchIt } = await withFile('remote');
    const home = makeHome();
    telegram.localPaths.set(attachment.ref, home.write(`server/${TOKEN}/documents/a.bin`, 'local'));
    expect(await fetchIt()).toBe('local');
    telegram.localPaths.set(attachment.ref, `${home.dir}/server/${TOKEN}/../../config.yaml`);
    expect((await fetchIt()).message).toContain("outside this bot's folder");
    telegram.localPaths.set(attachment.ref, `${home.dir}/server/${TOKEN}/missing`);
    const { message } = await fetchIt();
    expect(message).toMatch(/ENOENT.*same path/);
    expect(message).not.toContain(TOKEN);
  });
});
