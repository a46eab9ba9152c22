import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import {
  type Kind,
  type ModelCall,
  readChat,
  scriptedReply,
  type Upset,
  unexcused,
  wronglyRepeated,
} from './crash-script.ts';
import { makeHome } from './home.ts';
import { fakeModel, type Reply } from './model.ts';
import { type Fault, fakeTelegram } from './telegram.ts';
import { until } from './wait.ts';

export interface CrashOptions {
  /** Fixes what each chat writes, which calls fail and when the kills come. The system's timing is not repeatable. */
  seed: number;
  kills: number;
  /** Each has its own data folder, so more than one needs a shared `store` in `config`. Default: 1. */
  processes?: number;
  /** More sections for every process's config. */
  config?: object;
  /** Freezes a process with SIGSTOP this many times, for `ms` each, between the kills. */
  pauses?: { count: number; ms: number };
  /** How long the run may go without progress before it counts as stuck. Default: a minute. */
  patienceMs?: number;
}

const CHATS = [42, 43, 44, 45, 46];
const KINDS: Kind[] = ['short', 'short', 'short', 'long', 'tool', 'tool', 'tools', 'guarded'];
const MAX_UNANSWERED = 3;

/** A small generator (mulberry32) of whole numbers below a limit. */
function dice(seed: number) {
  let state = seed;
  return (below: number) => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) % below;
  };
}

/**
 * Kills the built command at random moments while five chats write, programs with side effects run through the
 * gateway, approvals are given, and both stand-ins fail now and then. Then nobody writes again, and it waits for the
 * answers. `problems` lists each broken guarantee. Call it inside a test.
 */
export async function crashRun({ seed, kills, processes = 1, config, pauses, patienceMs = 60_000 }: CrashOptions) {
  const [killDice, telegramDice, modelDice] = [1, 2, 3].map((stream) => dice(seed * 1000 + stream));
  const startedAt = Date.now();
  const problems: string[] = [];
  let faults = 0;
  /** Rises with each model call and each send. Kills are timed by it, so they fall amid work on any machine. */
  let activity = 0;

  const tools = makeHome();
  const effects = tools.write('effects.txt', '');
  const program = `#!/bin/sh\necho "$1" >> '${effects}'\nsleep 0.03\necho "did $1"\n`;
  const programs = { effect: tools.write('effect', program, 0o755), guarded: tools.write('guarded', program, 0o755) };

  const tg = await fakeTelegram();
  tg.fault = (method) => {
    if (method === 'sendMessage') activity++;
    if (method !== 'sendMessage' && method !== 'getUpdates') return undefined;
    const fault = ([[502, 'Bad Gateway'], 'drop'] as Fault[])[telegramDice(30)];
    if (fault) faults++;
    return fault;
  };

  const steps: ModelCall[] = [];
  const reported = new Set<string>();
  const model = await fakeModel(
    async (request) => {
      const at = ++activity;
      for (const { text } of request.messages.slice(-3)) if (text.startsWith('did ')) reported.add(text.slice(4));
      const { step, ...reply } = scriptedReply(request, programs, at);
      const busy = { status: 503, headers: { 'retry-after-ms': '20' } };
      const fault = ([busy, { ...busy, status: 429 }, { ...reply, cut: true }] as Reply[])[modelDice(40)];
      await sleep(modelDice(40));
      if (fault) faults++;
      else if (step) steps.push({ step, life: request.model, at });
      return fault ?? reply;
    },
    { record: false },
  );

  // Each start asks for a model of its own name, which tells whose a call is.
  let lives = 0;
  const start = (home: ReturnType<typeof makeHome>) => {
    const life = `life-${++lives}`;
    return { life, bot: home.start(['start'], { LIFE: life }) };
  };
  const nodes = Array.from({ length: processes }, () => {
    const rules = [{ command: programs.guarded, action: 'confirm' }];
    const home = makeHome({
      provider: model.provider({ model: `\${LIFE}`, max_retries: 10, context_window: 32_000 }),
      channels: { telegram: { ...tg.settings, allowed_users: CHATS } },
      gateway: { enabled: true, bridges: { host: { allowed_commands: [programs.effect], rules } } },
      ...config,
    });
    return { home, ...start(home) };
  });
  const waitFor = (probe: () => unknown, what: string) =>
    until(
      () => {
        const ended = nodes.find(({ bot }) => bot.child.exitCode !== null);
        if (ended) throw new Error(`Conure ended by itself: ${ended.bot.output.stderr}`);
        return probe();
      },
      what,
      patienceMs,
    );

  const chats = CHATS.map((user) => ({ user, roll: dice(seed * 1000 + user), sent: [] as string[], waits: false }));
  const toldTo = (user: number) => readChat(tg.matching('', user));
  const unanswered = ({ user, sent }: (typeof chats)[number]) => {
    const { answered, setAside } = toldTo(user);
    const told = new Set([...answered, ...setAside]);
    return sent.filter((id) => !told.has(id));
  };
  const approved = new Set<string>();
  let writing = true;
  const people = setInterval(() => {
    for (const chat of chats) {
      const { user, roll, sent } = chat;
      for (const question of tg.matching(/^I need your approval/, user)) {
        const [effect] = /\S+-guarded-\w/.exec(question.text) ?? [''];
        if (!approved.has(effect) && approved.add(effect)) tg.press(question, 'Approve', user);
      }
      // A message would deny the call that waits for approval, so none follows one until it is answered.
      if (!writing || unanswered(chat).length >= (chat.waits ? 1 : MAX_UNANSWERED)) continue;
      const kind = KINDS[roll(KINDS.length)];
      chat.waits = kind === 'guarded';
      sent.push(`m${user}x${sent.length}`);
      tg.say(`${sent.at(-1)} ${kind}`, { user });
    }
  }, 60);
  onTestFinished(() => clearInterval(people));

  const moment = () => ({ message: tg.messages.at(-1)?.id ?? 0, activity });
  const upsets: { from: ReturnType<typeof moment>; to: ReturnType<typeof moment> }[] = [];
  const paused: { life: string; from: number }[] = [];
  const left = { kills, pauses: pauses?.count ?? 0 };
  while (left.kills + left.pauses > 0) {
    const node = nodes[killDice(nodes.length)];
    // One in five comes while the process is still starting or just resuming.
    if (killDice(5) === 0) await sleep(killDice(700));
    else {
      const due = activity + 1 + killDice(30);
      await waitFor(() => activity >= due, 'work to be done').catch((error) => {
        const stuck = chats.flatMap(unanswered).join(' ');
        throw new Error(`${error.message}. Unanswered: ${stuck}\n${nodes.map(({ bot }) => bot.output.stderr)}`);
      });
      await sleep(killDice(25));
    }
    const from = moment();
    if (pauses && killDice(left.kills + left.pauses) < left.pauses) {
      left.pauses--;
      paused.push({ life: node.life, from: activity });
      node.bot.child.kill('SIGSTOP');
      await sleep(pauses.ms);
      node.bot.child.kill('SIGCONT');
    } else {
      left.kills--;
      await node.bot.kill();
      Object.assign(node, start(node.home));
    }
    // What the process had already written to its sockets is still to arrive.
    await sleep(20);
    upsets.push({ from, to: moment() });
  }
  writing = false;
  await waitFor(() => chats.flatMap(unanswered).length === 0, 'the last answers').catch((error) => {
    problems.push(`${error.message}. Unanswered: ${chats.flatMap(unanswered).join(' ')}`);
  });
  // A clean stop sends whatever is still queued, so a late repeat is seen too.
  await waitFor(() => nodes.every(({ bot }) => bot.output.stderr.includes('Telegram: @')), 'the last start');
  await Promise.all(nodes.map(({ bot }) => bot.kill('SIGTERM')));

  const scale = (key: 'message' | 'activity'): Upset[] =>
    upsets.map(({ from, to }) => ({ from: from[key], to: to[key] }));
  const counts = { messages: 0, answered: 0, setAside: 0, repeatedParts: 0, repeatedModelCalls: 0 };
  for (const { user, sent } of chats) {
    const { answered, setAside, repeats, problems: wrong } = toldTo(user);
    const due = sent.filter((id) => !setAside.includes(id));
    const slip = answered.findIndex((id, index) => id !== due[index]);
    if (slip >= 0) problems.push(`${answered[slip]} was answered where ${due[slip]} was due`);
    problems.push(...wrong, ...unexcused(repeats, scale('message')).map(({ text }) => `Sent again: ${text}`));

    const own = steps.filter(({ step }) => step.startsWith(`m${user}x`));
    const askedAgain = own.filter(({ step }, index) => own.findIndex((other) => other.step === step) < index);
    for (const again of wronglyRepeated(own, paused)) {
      const index = own.indexOf(again);
      const around = own.slice(Math.max(0, index - 6), index + 2).map(({ step, life }) => `${life}: ${step}`);
      problems.push(`Model asked again: ${again.step} (${around.join('; ')})`);
    }
    counts.messages += sent.length;
    counts.answered += answered.length;
    counts.setAside += setAside.length;
    counts.repeatedParts += repeats.length;
    counts.repeatedModelCalls += askedAgain.length;
  }

  const done = readFileSync(effects, 'utf8').split('\n').filter(Boolean);
  const twice = done.filter((effect, index) => done.indexOf(effect) < index);
  problems.push(
    ...twice.map((effect) => `Side effect repeated: ${effect}`),
    ...done.filter((effect) => /guarded/.test(effect) && !approved.has(effect)).map((it) => `Not approved: ${it}`),
    ...[...reported].filter((effect) => !done.includes(effect)).map((effect) => `Reported, but not done: ${effect}`),
    ...model.refused,
    // A press that comes again after a kill has been acknowledged already.
    ...tg.refused.filter((refusal) => !/^(answerCallbackQuery|editMessageReplyMarkup|getUpdates)/.test(refusal)),
  );
  return {
    problems,
    counts: {
      kills,
      pauses: pauses?.count ?? 0,
      ...counts,
      parts: tg.messages.length,
      sideEffects: done.length,
      repeatedSideEffects: twice.length,
      approvals: approved.size,
      injectedFaults: faults,
      seconds: Math.round((Date.now() - startedAt) / 1000),
    },
  };
}
