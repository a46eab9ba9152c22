import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readEnvFile } from '../../src/config/env-file.ts';
import { addToEnvFile } from '../../src/setup/env.ts';
import { applyPlan, planSetup } from '../../src/setup/plan.ts';
import { UserError } from '../../src/util/errors.ts';
import { needs } from '../gateway/support.ts';
import { filesUnder } from '../support/files.ts';
import { BIN, makeHome, scratch } from '../support/home.ts';
import { fakeModel } from '../support/model.ts';
import { fakeTelegram, TOKEN } from '../support/telegram.ts';
import { until } from '../support/wait.ts';

const KEY = 'marker-model-key';

function emptyHome() {
  const home = makeHome();
  for (const path of [home.file, home.workspace, home.data]) rmSync(path, { recursive: true });
  return home;
}

async function standIns() {
  const [tg, model] = await Promise.all([fakeTelegram(), fakeModel(() => 'OK', { key: KEY })]);
  const flags = (key = KEY, token = TOKEN) =>
    `init --provider anthropic --api-key ${key} --base-url ${model.url} --telegram-token ${token} --api-root ${tg.settings.api_root} --timezone Asia/Tokyo`.split(
      ' ',
    );
  return { tg, model, flags };
}

describe('conure init', () => {
  it('tries the key and the token once each, and puts them in an owner-only .env and nowhere else', async () => {
    const [home, { tg, model, flags }] = [emptyHome(), await standIns()];
    const { code, stdout, stderr } = await home.run(flags());
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect([model.requests.length, tg.callsTo('getMe').length]).toEqual([1, 1]);
    const { '.env': env, ...others } = filesUnder(home.dir);
    expect(env).toContain(`ANTHROPIC_API_KEY=${KEY}`);
    for (const secret of [KEY, TOKEN]) expect(JSON.stringify(others) + stdout).not.toContain(secret);
    expect(statSync(join(home.dir, '.env')).mode & 0o777).toBe(0o600);
    expect(home.runtime().config).toMatchObject({
      agent: { timezone: 'Asia/Tokyo' },
      provider: { name: 'anthropic' },
      channels: { telegram: { token: TOKEN } },
    });
  });

  it('asks in a terminal, again after a refused key, and shows no secret', async (context) => {
    needs(context, 'tmux', spawnSync('tmux', ['-V']).status === 0);
    const [home, { tg, model }, socket] = [emptyHome(), await standIns(), join(scratch(), 'tmux')];
    const tmux = (...args: string[]) =>
      spawnSync('tmux', ['-S', socket, ...args], { cwd: home.dir, env: home.env, encoding: 'utf8' }).stdout;
    const flags = ['--provider', 'anthropic', '--base-url', model.url, '--api-root', tg.settings.api_root];
    tmux(
      'new',
      '-d',
      '-x',
      '160',
      '-y',
      '80',
      'sh',
      '-c',
      '"$@"; read _',
      'sh',
      process.execPath,
      BIN,
      'init',
      ...flags,
    );
    onTestFinished(() => void tmux('kill-server'));
    const shown = (pattern: RegExp) => until(() => pattern.exec(tmux('capture-pane', '-p'))?.input, String(pattern));
    for (const [question, ...keys] of [
      [/API key/, 'some-wrong-key'],
      [/refused.*again/s],
      [/Whose model/],
      [/Whose model.*API key/s, KEY],
      [/answers.*bot token/s, TOKEN],
      [/The bot is.*Time zone/s, 'Asia/Tokyo'],
    ] as const) {
      await shown(question);
      tmux('send-keys', ...keys, 'Enter');
    }
    expect(await shown(/Next:/)).not.toMatch(/marker|stand-in-token/);
    expect(home.runtime()).toMatchObject({
      env: { ANTHROPIC_API_KEY: KEY, TELEGRAM_BOT_TOKEN: TOKEN },
      config: { agent: { timezone: 'Asia/Tokyo' } },
    });
  });

  it('writes nothing when the key or the token is refused', async () => {
    const [home, { flags }] = [emptyHome(), await standIns()];
    const { code, stderr } = await home.run(flags('some-wrong-key', '123456:wrong-token'));
    expect(code).toBe(1);
    expect(stderr).toMatch(/key.*refused the bot token.*Nothing was written/s);
    expect(filesUnder(home.dir)).toEqual({});
  });

  it.each([
    ['--timezone Mars/Olympus', 'IANA'],
    ['--provider openai', 'OPENAI_API_KEY'],
    ['--api-key unknown-kind', '--provider'],
  ])('refuses %s as bad usage', async (flags, advice) => {
    const home = emptyHome();
    const { code, stderr } = await home.run(['init', ...flags.split(' ')]);
    expect([code, existsSync(home.file)]).toEqual([2, false]);
    expect(stderr).toContain(advice);
  });

  it('overwrites nothing, and says which answers it did not take', async () => {
    const home = emptyHome();
    await applyPlan(planSetup(home.file, { provider: 'groq', apiKey: 'first', timezone: 'UTC' }, home.env));
    home.write('workspace/MEMORY.md', 'mine');
    rmSync(join(home.workspace, 'skills/weather'), { recursive: true });
    const before = filesUnder(home.dir);
    const plan = planSetup(home.file, { provider: 'groq', apiKey: 'second', timezone: 'Asia/Tokyo' }, home.env);
    expect(plan.kept).toEqual(['agent.timezone', 'GROQ_API_KEY']);
    expect(await applyPlan(plan)).toEqual([]);
    expect(filesUnder(home.dir)).toEqual(before);
  });

  it('leaves an existing config as it is, and adds to the local file and to a .env saved on Windows', async () => {
    const home = makeHome({ provider: { name: 'auto' } });
    const config = readFileSync(home.file, 'utf8');
    home.write('.env', Buffer.from('\uFEFFOTHER=1\r\nOPENAI_API_KEY=', 'utf16le'));
    const baseUrl = 'https://me:marker-password@models.example/v1';
    await applyPlan(planSetup(home.file, { provider: 'openai', apiKey: KEY, baseUrl, telegramToken: TOKEN }, home.env));
    expect(readFileSync(home.file, 'utf8')).toBe(config);
    expect(filesUnder(home.dir)['config.local.yaml']).not.toContain('marker');
    expect(home.runtime()).toMatchObject({
      env: { OTHER: '1', OPENAI_API_KEY: KEY },
      config: { provider: { name: 'openai', base_url: baseUrl }, channels: { telegram: { token: TOKEN } } },
    });
  });

  it('writes any value so that it reads back the same, or refuses it', async () => {
    const file = join(scratch(), '.env');
    const value = fc.string({ unit: fc.constantFrom(...'a #\'"`\\n\n$={}é'), minLength: 1 });
    const property = fc.asyncProperty(value, async (text) => {
      rmSync(file, { force: true });
      const error = await addToEnvFile(file, { A: text }).catch((cause) => cause);
      if (error) expect(error).toBeInstanceOf(UserError);
      else expect(readEnvFile(file).variables).toEqual({ A: text });
    });
    await fc.assert(property, { seed: 7, numRuns: 40 });
  });
});
