// What the benchmarks share: a bot as a process of its own, between stand-ins that answer at once.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { startModelServer } from '../test/support/models/server.ts';
import { startTelegram } from '../test/support/telegram-server.ts';

export const CONURE = resolve('dist/conure.js');
export const COMMANDS = {
  conure: [CONURE, 'start'],
  stock: [resolve('bench/peers/stock.mjs')],
  bare: [resolve('bench/peers/bare.mjs')],
};
export const QUESTION = 'A question of about two hundred characters. '.repeat(5);
const ANSWER = 'An answer of about four hundred characters. '.repeat(9);
const PATIENCE_MS = 120_000;

export const machine = (): string =>
  `Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB`;

export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

export const chatIds = (count: number): number[] => Array.from({ length: count }, (_, index) => 1000 + index);

/** The times of `count` runs of `work`, one after another. */
export async function timeEach(count: number, work: () => unknown): Promise<number[]> {
  const times: number[] = [];
  while (times.length < count) {
    const start = performance.now();
    await work();
    times.push(performance.now() - start);
  }
  return times;
}

export function printTable(rows: (string | number)[][]): void {
  const cell = (value: string | number): string =>
    typeof value === 'number' ? String(Number(value.toPrecision(3))) : value;
  const [head, ...body] = rows.map((row) => `| ${row.map(cell).join(' | ')} |`);
  console.log([head, `|${'---|'.repeat(rows[0]?.length ?? 0)}`, ...body, ''].join('\n'));
}

/** Runs `work` on a fresh installation with the shipped workspace, the gateway and the scheduler. */
export async function onStage<Result>(
  work: (stage: Stage) => Promise<Result>,
  { command = COMMANDS.conure, chats = 50 } = {},
): Promise<Result> {
  const stage = await setUp(command, chats);
  try {
    return await work(stage);
  } finally {
    await stage.close();
  }
}

export type Stage = Awaited<ReturnType<typeof setUp>>;

async function setUp(command: string[], chats: number) {
  const dir = mkdtempSync(join(tmpdir(), 'conure-bench-'));
  const seen = { requestBytes: 0 };
  const telegram = await startTelegram();
  const model = await startModelServer(
    ({ bytes, last }) => {
      seen.requestBytes = bytes;
      const [, query] = (last.role === 'user' && /search for (.*)/.exec(last.text)) || [];
      return query ? { calls: [{ name: 'search_history', args: { query } }] } : { text: [ANSWER] };
    },
    { record: false },
  );
  const provider = model.provider({ context_window: 200_000 });
  const config = {
    version: 2,
    provider,
    channels: { telegram: { ...telegram.settings, allowed_users: [42, ...chatIds(chats)] } },
    gateway: { enabled: true, bridges: { host: { allowed_commands: ['true'] } } },
    scheduler: { enabled: true },
  };
  writeFileSync(join(dir, 'config.yaml'), JSON.stringify(config));
  mkdirSync(join(dir, 'data'));
  cpSync('workspace', join(dir, 'workspace'), { recursive: true });
  const env = {
    PATH: process.env.PATH,
    HOME: dir,
    API_ROOT: telegram.url,
    BOT_TOKEN: telegram.TOKEN,
    MODEL_URL: provider.base_url,
  };

  const waiting = new Map<number, () => void>();
  telegram.fault = (method, params) => {
    if (method === 'sendMessage') waiting.get(Number(params.chat_id))?.();
    // The stand-in's records are of no use here, and would slow it down.
    telegram.calls.length = 0;
    telegram.messages.length = 0;
    return undefined;
  };
  let child: ReturnType<typeof spawn> | undefined;
  let lastWords = '';

  /** Resolves when the bot next sends to the chat. */
  const reply = (chat: number): Promise<void> =>
    new Promise((done, fail) => {
      const timer = setTimeout(() => fail(new Error(`No reply in chat ${chat}\n${lastWords}`)), PATIENCE_MS).unref();
      waiting.set(chat, () => {
        clearTimeout(timer);
        done();
      });
    });

  async function stop(): Promise<void> {
    if (child?.kill('SIGTERM')) await once(child, 'exit');
    child = undefined;
  }

  return {
    dir,
    seen,
    reply,
    stop,
    start(args = command, variables = {}): void {
      child = spawn(process.execPath, args, { cwd: dir, env: { ...env, ...variables }, stdio: 'pipe' });
      child.stdout?.resume();
      child.stderr?.on('data', (bytes) => {
        lastWords = (lastWords + bytes).slice(-2000);
      });
    },
    ask(text = QUESTION, user = 42): Promise<void> {
      telegram.say(text, { user });
      return reply(user);
    },
    /** Resident memory, as Linux reports it. */
    megabytes: (): number =>
      Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${child?.pid}/status`, 'utf8'))?.[1]) / 1024,
    dataMegabytes: (): number =>
      readdirSync(join(dir, 'data'), { recursive: true, encoding: 'utf8' })
        .map((file) => statSync(join(dir, 'data', file)).size)
        .reduce((sum, size) => sum + size / 1e6, 0),
    async close(): Promise<void> {
      await stop();
      await Promise.all([telegram.close(), model.close()]);
      rmSync(dir, { recursive: true });
    },
  };
}
