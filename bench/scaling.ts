// Turns a second with one and two nodes. Every chat writes again as soon as it is answered; the model takes its time.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startModelServer } from '../test/support/models/server.ts';
import { startTelegram } from '../test/support/telegram-server.ts';
import { until } from '../test/support/wait.ts';
import { CONURE, chatIds, machine, printTable, QUESTION } from './stage.ts';

const MODEL_DELAY_MS = 2000;
/** Whole multiples of the delay, as turns that start together also end together. */
const WINDOW_MS = 15 * MODEL_DELAY_MS;
const ANSWER = 'An answer of about four hundred characters. '.repeat(9);

const RUNS = [
  { store: 'SQLite', nodes: 1, turnsAtOnce: 32 },
  { store: 'PostgreSQL', nodes: 1, turnsAtOnce: 32 },
  { store: 'PostgreSQL', nodes: 2, turnsAtOnce: 32 },
  { store: 'PostgreSQL', nodes: 2, turnsAtOnce: 64 },
];

async function createDatabase(name: string): Promise<string> {
  const server = process.env.CONURE_TEST_POSTGRES;
  if (!server) throw new Error('Run this with `npm run bench:scaling`, which starts a private PostgreSQL server.');
  const client = new pg.Client(server);
  await client.connect();
  await client.query(`CREATE DATABASE ${name}`).finally(() => client.end());
  return Object.assign(new URL(server), { pathname: name }).href;
}

async function measure({ store, nodes, turnsAtOnce }: (typeof RUNS)[number]): Promise<(string | number)[]> {
  const url = store === 'SQLite' ? undefined : await createDatabase(`bench_${process.pid}_${nodes}_${turnsAtOnce}`);
  const dir = mkdtempSync(join(tmpdir(), 'conure-bench-'));
  const telegram = await startTelegram();
  const model = await startModelServer(() => sleep(MODEL_DELAY_MS, { text: [ANSWER] }), { record: false });
  // More chats than places, so that a place is never idle for want of a message.
  const chats = chatIds(nodes * turnsAtOnce * 1.25);
  let answered = 0;
  telegram.fault = (method, params) => {
    telegram.calls.length = 0;
    telegram.messages.length = 0;
    if (method !== 'sendMessage') return undefined;
    answered++;
    telegram.say(QUESTION, { user: Number(params.chat_id) });
    return undefined;
  };

  let ready = 0;
  const children = Array.from({ length: nodes }, (_, index) => {
    const file = join(dir, `node${index}.yaml`);
    const config = {
      version: 2,
      store: { url },
      agent: { data_dir: `data${index}`, max_concurrent_turns: turnsAtOnce },
      provider: model.provider({ context_window: 200_000 }),
      channels: { telegram: { ...telegram.settings, allowed_users: chats } },
    };
    writeFileSync(file, JSON.stringify(config));
    const child = spawn(process.execPath, [CONURE, 'start', '-c', file], {
      env: { PATH: process.env.PATH, HOME: dir },
    });
    child.stderr.on('data', (text) => {
      if (String(text).includes('Telegram: @')) ready++;
      if (/"level":"(warn|error)/.test(String(text))) process.stderr.write(text);
    });
    return { child, ended: once(child, 'exit') };
  });
  try {
    await until(() => ready === nodes, 'the nodes to start');
    for (const user of chats) telegram.say(QUESTION, { user });
    await until(() => answered >= (nodes * turnsAtOnce) / 2, 'the first answers');
    await sleep(MODEL_DELAY_MS / 2);
    const [before, start] = [answered, performance.now()];
    await sleep(WINDOW_MS);
    const rate = ((answered - before) * 1000) / (performance.now() - start);
    return [store, nodes, turnsAtOnce, (nodes * turnsAtOnce * 1000) / MODEL_DELAY_MS, rate];
  } finally {
    for (const { child } of children) child.kill('SIGKILL');
    await Promise.all([...children.map(({ ended }) => ended), telegram.close(), model.close()]);
    rmSync(dir, { recursive: true });
  }
}

const rows: (string | number)[][] = [];
for (const run of RUNS) rows.push(await measure(run));
console.log(`${machine()}; the model takes ${MODEL_DELAY_MS / 1000} s\n`);
printTable([['Store', 'Nodes', '`max_concurrent_turns`', 'Ceiling', 'Turns a second'], ...rows]);
