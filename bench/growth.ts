// What ten times the usual size costs, whether memory levels off, and what the gateway and the command line add.
import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { loadConfig } from '../src/config/load.ts';
import { GatewayClient } from '../src/gateway/client.ts';
import { createRuntime } from '../src/runtime.ts';
import { openStore, type Store } from '../src/store/store.ts';
import { freePort } from '../test/support/http.ts';
import { until } from '../test/support/wait.ts';
import { CONURE, chatIds, machine, median, onStage, printTable, type Stage, timeEach } from './stage.ts';

const SMALL_HEAP = '--max-old-space-size=512';

/** With no variables of this shell's, as some slow every start of Node. */
const run = (program: string, args: string[] = []): Promise<unknown> =>
  promisify(execFile)(program, args, { env: { PATH: process.env.PATH } });

async function seed({ dir }: Stage, fill: (store: Store) => Promise<unknown>): Promise<void> {
  const store = await openStore(createRuntime(loadConfig(join(dir, 'config.yaml'), {})));
  await fill(store).finally(() => store.close());
}

const hello = (): string => 'hello';

/** The median time of a turn, once the process is warm. */
async function turnTime(stage: Stage, text: () => string, before = 40): Promise<number> {
  stage.start();
  return median((await timeEach(before + 20, () => stage.ask(text()))).slice(-20));
}

async function manyChats(stage: Stage, count: number): Promise<number> {
  await turnTime(stage, hello);
  const [ms = 0] = await timeEach(1, () => Promise.all(chatIds(count).map((chat) => stage.ask('hello', chat))));
  return ms / count;
}

function manySkills(stage: Stage, count: number): Promise<number> {
  for (let index = 0; index < count; index++) {
    const folder = join(stage.dir, 'workspace/skills', `skill-${index}`);
    mkdirSync(folder);
    writeFileSync(
      join(folder, 'SKILL.md'),
      `---\nname: skill-${index}\ndescription: Does job ${index}.\n---\nSteps.\n`,
    );
  }
  // A file that was just written is read again until its time stamp can be trusted.
  return sleep(3000).then(() => turnTime(stage, hello));
}

/** Each search is for a word that every message has, and another that is new: or it would find the searches before. */
async function manyMessages(stage: Stage, count: number, otherWord: string): Promise<number> {
  const words = (index: number): string =>
    Array.from({ length: 30 }, (_, at) => `w${(index * 7919 + at * at * 31) % 20_000}`).join(' ');
  const thread = (first: number) =>
    Array.from({ length: 100 }, (_, at) => ({
      at: Date.now(),
      message: { role: 'user', text: `common ${words(first + at)}` } as const,
    }));
  await seed(stage, async ({ threads }) => {
    for (let first = 0; first < count; first += 100) await threads.append(`telegram_${first + 5000}`, thread(first));
  });
  let number = 12_345;
  return turnTime(stage, () => `search for common ${otherWord}${number++}`);
}

async function manyTasks(stage: Stage, count: number): Promise<number> {
  const dueAt = Date.now() + 4000;
  const schedule = {
    v: 1,
    type: 'interval',
    value: '3600',
    timezone: 'UTC',
    state: 'active',
    nextRunAt: dueAt,
  } as const;
  const rest = { prompt: 'Stretch', verbatim: true, channel: 'telegram', isPrivate: true, createdAt: 0, failures: 0 };
  const ids = chatIds(count).map(String);
  await seed(stage, ({ tasks }) =>
    Promise.all(ids.map((id) => tasks.save({ ...schedule, ...rest, id, chatId: id, creator: { id, name: 'Owner' } }))),
  );
  stage.start();
  await Promise.all(chatIds(count).map(stage.reply));
  return (Date.now() - dueAt) / count;
}

/** With `resetEvery`, each chat says /new after that many turns. Without, every request is longer than the last. */
async function memoryOverTime(stage: Stage, resetEvery = Infinity, NODE_OPTIONS = ''): Promise<number[]> {
  stage.start(undefined, { NODE_OPTIONS });
  const everyChat = (text?: string): Promise<unknown> => Promise.all(chatIds(50).map((chat) => stage.ask(text, chat)));
  const samples: number[] = [];
  for (let round = 1; round <= 200; round++) {
    await everyChat();
    if (round % 40 === 0) samples.push(stage.megabytes());
    if (round % resetEvery === 0) await everyChat('/new');
  }
  return samples;
}

/** Both ways are timed in turns, so that a change in the machine's load hits both. */
async function compare(count: number, first: () => unknown, second: () => unknown): Promise<number[]> {
  const times: [number[], number[]] = [[], []];
  while (times[0].length < count) {
    times[0].push(...(await timeEach(1, first)));
    times[1].push(...(await timeEach(1, second)));
  }
  return times.map(median);
}

async function gatewayCall(stage: Stage): Promise<number[]> {
  const [port, token] = [await freePort(), 'a-token-for-the-benchmark'];
  stage.start([CONURE, 'gateway'], { CONURE_GATEWAY__PORT: String(port), CONURE_GATEWAY__TOKEN: token });
  const client = new GatewayClient({ url: `http://127.0.0.1:${port}`, token });
  await until(async () => (await client.health()).ok);
  async function call(): Promise<void> {
    const { returncode, error } = await client.execute({ bridge: 'host', cmd: ['true'] });
    if (returncode !== 0) throw new Error(error);
  }
  return compare(1000, call, () => run('true')).finally(() => client.close());
}

console.log(`${machine()}\n`);
// Starting a program costs more the larger its parent is, so these come first.
printTable([
  ['Median (ms)', 'Conure', 'Bare'],
  ['A gateway call, beside starting the program from Node', ...(await onStage(gatewayCall))],
  [
    '`conure --help`, beside an empty Node program',
    ...(await compare(
      40,
      () => run(process.execPath, [CONURE, '--help']),
      () => run(process.execPath, ['-e', '']),
    )),
  ],
]);

const CASES: [string, number, (stage: Stage, count: number) => Promise<number>][] = [
  ['Turns in one chat: the last turns', 200, (stage, count) => turnTime(stage, () => 'A short question', count - 20)],
  ['Chats at once: each turn', 100, manyChats],
  ['Skills: a turn', 50, manySkills],
  ['Stored messages: a turn with a search', 10_000, (stage, count) => manyMessages(stage, count, 'w')],
  ['The same, for a word that none has', 10_000, (stage, count) => manyMessages(stage, count, 'absent')],
  ['Tasks due at once: each delivery', 100, manyTasks],
];
const rows: (string | number)[][] = [['What grows, and what is timed', 'Usual size', 'ms', 'ms at ten times the size']];
for (const [name, size, measure] of CASES) {
  rows.push([
    name,
    size,
    await onStage((stage) => measure(stage, size), { chats: 1000 }),
    await onStage((stage) => measure(stage, size * 10), { chats: 1000 }),
  ]);
}
printTable(rows);
printTable([
  ['Memory (MB) after this many turns, 50 at a time', 2000, 4000, 6000, 8000, 10_000],
  ['`/new` every 20 turns', ...(await onStage((stage) => memoryOverTime(stage, 20)))],
  ['No `/new`', ...(await onStage(memoryOverTime))],
  [`No \`/new\`, with \`${SMALL_HEAP}\``, ...(await onStage((stage) => memoryOverTime(stage, Infinity, SMALL_HEAP)))],
]);
