// Conure beside stock LangGraph and a bare bot, on the same work. Each figure is the median of five runs, taken in turns.
import { setTimeout as sleep } from 'node:timers/promises';
import { COMMANDS, chatIds, machine, median, onStage, printTable, type Stage, timeEach } from './stage.ts';

const RUNS = 5;
const TURNS = 200;
const CHATS = 50;

async function measure(stage: Stage): Promise<Record<string, number>> {
  stage.start();
  await stage.ask('hello', 1000);
  await sleep(1000);
  await stage.stop();

  const [restart = 0] = await timeEach(1, () => {
    stage.start();
    return stage.ask('hello');
  });
  const { requestBytes } = stage.seen;
  await sleep(5000);
  const [idle, diskBefore] = [stage.megabytes(), stage.dataMegabytes()];
  const turns: number[] = [];
  while (turns.length < TURNS) {
    turns.push(...(await timeEach(1, stage.ask)));
    await sleep(20);
  }
  const disk = stage.dataMegabytes() - diskBefore;
  const [burst = 0] = await timeEach(1, () => Promise.all(chatIds(CHATS).map((chat) => stage.ask('hello', chat))));
  return {
    [`Time of a turn at turn ${TURNS} (ms)`]: median(turns.slice(-20)),
    'Restart to first reply (ms)': restart,
    'Idle memory (MB)': idle,
    [`Disk after ${TURNS} turns (MB)`]: disk,
    [`Turns a second, ${CHATS} chats at once`]: (CHATS / burst) * 1000,
    'Request for "hello" (bytes)': requestBytes,
  };
}

const systems = Object.values(COMMANDS).map((command) => ({ command, runs: [] as Record<string, number>[] }));
for (let run = 0; run < RUNS; run++) {
  for (const { command, runs } of systems) runs.push(await onStage(measure, { command, chats: CHATS }));
}
console.log(`${machine()}\n`);
printTable([
  ['Figure', 'Conure', 'Stock LangGraph', 'Bare', '÷ stock', '÷ bare'],
  ...Object.keys(systems[0]?.runs[0] ?? {}).map((name) => {
    const [conure = 0, stock = 0, bare = 0] = systems.map(({ runs }) =>
      median(runs.map((figures) => figures[name] ?? 0)),
    );
    return [name, conure, stock, bare, conure / stock, conure / bare];
  }),
]);
