import { emptyCheckpoint } from '@langchain/langgraph-checkpoint';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import type { Task } from '../../src/schema/formats/task.ts';
import { TurnCheckpointer } from '../../src/store/checkpointer.ts';
import type { Turn } from '../../src/store/claim.ts';
import type { LaneWorker, Signal } from '../../src/store/database.ts';
import { LeaseLost } from '../../src/store/lease.ts';
import type { Store } from '../../src/store/store.ts';
import { DAY } from '../../src/util/clock.ts';
import { ManualClock } from '../support/clock.ts';
import { OWNER } from '../support/home.ts';
import { openNode } from '../support/postgres.ts';
import { gate, until } from '../support/wait.ts';

export const LANE = 'telegram_42';
export const CHAT = { channel: 'telegram', chatId: '42' };

export const admit = (store: Store, text: string, origin = OWNER, options = {}) =>
  store.inbox.admit({ kind: 'message', key: text, origin, at: 1, text }, { limit: 100, ...options });

export const claim = async (store: Store, lane = LANE) => (await store.turns.claim(lane)) as Turn;

export async function work(store: Store, worker: LaneWorker, { concurrency = 4, channel = 'telegram' } = {}) {
  const workers = await store.db.work('turn', concurrency, worker, [channel]);
  onTestFinished(() => void workers.stop());
  return workers;
}

export const wake = ({ db }: Store, lane = LANE) => db.transaction((tx) => tx.wake('turn', lane));

const textsOf = ({ inputs }: Turn) => inputs.map(({ input }) => input.kind === 'message' && input.text);
const said = (...texts: string[]) => texts.map((text) => ({ message: { role: 'user', text } as const, at: 1 }));

const TASK: Task = {
  ...CHAT,
  v: 1,
  id: 'a1',
  prompt: 'water the plants',
  type: 'interval',
  value: '60',
  timezone: 'UTC',
  verbatim: true,
  isPrivate: true,
  creator: OWNER.sender,
  createdAt: 1,
  state: 'active',
  nextRunAt: 1000,
  failures: 0,
};

/** What both databases must do. `urlOf` gives an empty one's address, or nothing for SQLite. */
export function storeContract(urlOf: () => Promise<string | undefined>) {
  const open = async (clock?: ManualClock) => (await openNode({ url: await urlOf() }, clock)).store;

  it('takes an input once, however often it comes at once, and no more than the limit', async () => {
    const clock = new ManualClock();
    const store = await open(clock);
    const same = await Promise.all([1, 2, 3, 4].map(() => admit(store, 'a')));
    expect(same.map(({ kind }) => kind).sort()).toEqual(['repeat', 'repeat', 'repeat', 'stored']);
    await Promise.all(['b', 'c', 'd', 'e'].map((text) => admit(store, text, OWNER, { limit: 3 })));
    expect(await store.backlog('inbox')).toEqual({ length: 3, oldestAt: clock.now() });
    clock.advance(4 * DAY);
    await store.tidy();
    expect(await store.inbox.wasSeen('a')).toBe(false);
  });

  it("makes one turn of a person's messages in a row, once the rest of a send is due", async () => {
    const clock = new ManualClock();
    const store = await open(clock);
    await admit(store, 'one');
    await admit(store, 'two', OWNER, { holdMs: 500 });
    expect(await store.turns.claim(LANE)).toBe(500);
    clock.advance(500);
    const turn = await claim(store);
    await admit(store, 'three');
    await admit(store, 'other', { ...OWNER, sender: { id: '7', name: 'Bo' } });
    expect(textsOf(turn)).toEqual(['one', 'two']);
    expect(await store.turns.join(turn.lease)).toMatchObject([{ input: { text: 'three' } }]);

    const deliveries = ['first', 'second'].map((text) => ({ to: CHAT, part: { text } }));
    const end = { messages: [{ role: 'user', text: 'one' } as const], deliveries, reset: true };
    expect(await store.turns.finish(turn.lease, end)).toEqual({ threadId: LANE, more: true });
    expect(await store.threads.list()).toEqual([{ id: LANE, messages: 1, firstAt: clock.now(), lastAt: clock.now() }]);
    expect(await claim(store)).toMatchObject({ threadId: `${LANE}_s1`, inputs: [{ input: { text: 'other' } }] });
    await store.outbox.remove(await store.outbox.first(LANE));
    await store.outbox.postpone((await store.outbox.first(LANE)).id, 10);
    expect(await store.outbox.first(LANE)).toMatchObject({ part: { text: 'second' }, attempts: 1 });
    expect(await store.outbox.hasDue(['telegram'])).toBe(false);
  });

  it('refuses every write under a lease that a later claim has replaced, checkpoints included', async () => {
    const store = await open();
    await admit(store, 'a');
    const { lease: old } = await claim(store);
    const saver = new TurnCheckpointer(store.db, () => true);
    const at = (lease: typeof old) => ({ configurable: { thread_id: lease.turnId, checkpoint_ns: '', lease } });
    const save = (lease: typeof old, turn: string, version: number) => {
      const checkpoint = { ...emptyCheckpoint(), channel_values: { turn }, channel_versions: { turn: version } };
      return saver.put(at(lease), checkpoint, { source: 'loop', step: version, parents: {} }, {});
    };
    await save(old, 'kept \0', 1);
    expect(await store.turns.startCall(old, 0)).toBe(true);
    expect(await store.turns.startCall(old, 1)).toBe(true);

    const { lease, deaths } = await claim(store);
    expect(deaths).toBe(0);
    await expect(save(old, 'late', 2)).rejects.toThrow(LeaseLost);
    await expect(store.turns.startCall(old, 2)).rejects.toThrow(LeaseLost);
    await expect(store.turns.ask(old, 'q', 1, [{ to: CHAT, part: { text: 'x' } }])).rejects.toThrow(LeaseLost);
    await expect(store.turns.finish(old, { deliveries: [{ to: CHAT, part: { text: 'x' } }] })).rejects.toThrow(
      LeaseLost,
    );
    expect(await store.outbox.first(LANE)).toBeUndefined();
    expect((await saver.getTuple(at(lease))).checkpoint.channel_values).toEqual({ turn: 'kept \0' });
    expect(await store.turns.startCall(lease, 0)).toBe(false);
    expect(await store.turns.startCall(lease, 1)).toBe(false);
    expect(await store.turns.startCall(lease, 2)).toBe(true);
    await store.turns.finish(lease, {});
    expect(await saver.getTuple(at(lease))).toBeUndefined();
  });

  it('gives a question one verdict: the first press, the next message or expiry', async () => {
    const clock = new ManualClock();
    const store = await open(clock);
    await admit(store, 'a');
    await store.turns.ask((await claim(store)).lease, 'q1', 1000, []);
    expect(await store.inbox.queue(LANE)).toEqual({ length: 1, waiting: true });
    expect(await store.turns.claim(LANE)).toBe(1000);
    const presses = await Promise.all([1, 2, 3].map(() => store.turns.answer('q1', { kind: 'denied' })));
    expect(presses.filter(Boolean)).toHaveLength(1);

    await store.turns.ask((await claim(store)).lease, 'q2', 1000, []);
    await admit(store, 'b');
    const superseded = await claim(store);
    expect(superseded.answered).toEqual({ question: 'q2', verdict: { kind: 'superseded' } });
    await store.turns.join(superseded.lease);
    await store.turns.ask(superseded.lease, 'q3', 1000, []);
    clock.advance(1000);
    expect(await store.turns.answer('q3', { kind: 'denied' })).toBe(false);
    expect((await claim(store)).answered.verdict).toEqual({ kind: 'expired' });
  });

  it('undoes all of a transaction that throws, and signals only for one that commits', async () => {
    const store = await open();
    const heard: Signal[] = [];
    store.db.onSignal((signal) => heard.push(signal));
    const failing = store.db.transaction(async (tx) => {
      await tx.run("INSERT INTO settings (key, value) VALUES ('what?', ?)", '1');
      await tx.signal({ kind: 'stop', turnId: 'undone' });
      throw new Error('no');
    });
    await Promise.all([expect(failing).rejects.toThrow('no'), admit(store, 'a')]);
    expect(await store.settings.get('what?', z.number())).toBeUndefined();
    const { lease } = await claim(store);
    expect(await store.turns.stop(LANE, { ...OWNER, role: 'guest', sender: { id: '7', name: 'Bo' } })).toBe(0);
    expect(await store.turns.stop(LANE, OWNER)).toBe(1);
    const stop = await until(() => heard.find(({ kind }) => kind === 'stop'));
    expect(stop).toEqual({ kind: 'stop', turnId: lease.turnId });
  });

  it('gives back any text and any file as it was given', async () => {
    const { threads, db } = await open();
    const unit = fc.constantFrom('\0', '\uffff', '0', '1', '?', "'", '\\', '$1', '😀');
    for (const text of fc.sample(fc.string({ unit }), { seed: 1, numRuns: 30 })) {
      await threads.saveResult(`id ${text}`, LANE, text);
      expect(await threads.result(`id ${text}`)).toEqual({ threadId: LANE, text });
    }
    await db.files.put('ab', new Uint8Array([9]));
    await db.files.put('ab', new Uint8Array([7, 0, 255, 1]).subarray(1));
    expect([...(await db.files.get('ab'))]).toEqual([0, 255, 1]);
    await db.files.remove('ab');
    expect(await db.files.get('ab')).toBeUndefined();
  });

  it('finds messages by their words and then by the starts of words, in any script, newest first', async () => {
    const { threads } = await open();
    const huge = Array.from({ length: 20_000 }, (_, n) => `${n}${'ж'.repeat(34)}`).join(' ');
    await threads.append(
      LANE,
      said('The Café in Zürich', 'running to the cafeteria', '東京都に行く', `needle ${huge}`),
    );
    const find = async (query: string) =>
      (await threads.search(query, 5)).map(({ message }) => message.text.slice(0, 7));
    expect(await find('CAFE')).toEqual(['The Caf', 'running']);
    expect(await find('CAF')).toEqual(['running', 'The Caf']);
    expect(await find('the zur')).toEqual(['The Caf']);
    expect(await find('京都')).toEqual(['東京都に行く']);
    expect(await find(`needle' & !(nothing:*) "\\`)).toEqual(['needle ']);
    await threads.remove(LANE);
    expect(await find('cafe')).toEqual([]);
  });

  it('lets one of several at once fire a task, become the owner or send a notice, and loses no update', async () => {
    const { tasks, people, outbox, usage, settings } = await open();
    const thrice = <T>(act: (n: number) => Promise<T>) => Promise.all([1, 2, 3].map(act));
    await tasks.save(TASK);
    const run = (dueAt: number) => ({ kind: 'task', key: 'k', origin: OWNER, at: 1, taskId: 'a1', dueAt }) as const;
    await thrice(() => tasks.fire(run(1000), 2000));
    expect(await tasks.runs('a1', 5)).toEqual([]);
    await thrice(() => tasks.fire(run(2000), 3000));
    expect(await tasks.runs('a1', 5)).toMatchObject([{ dueAt: 2000, outcome: 'skipped' }]);
    expect([await tasks.nextDueAt(), await tasks.countOpen(), (await tasks.due(5)).length]).toEqual([3000, 1, 1]);

    await thrice((n) => people.saveFirstOwner({ channel: 'telegram', id: `${n}`, name: 'Ann' }));
    expect(await people.ownerIds('telegram')).toHaveLength(1);
    expect((await thrice(() => outbox.add([], 'once'))).filter(Boolean)).toHaveLength(1);
    await thrice(() => settings.change('n', z.number(), (n = 0) => n + 1));
    expect(await settings.get('n', z.number())).toBe(3);
    const call = { model: 'm', inputTokens: 2 ** 31, outputTokens: 2, cachedTokens: 1, cost: 0.25 };
    await thrice(() => usage.record('2026-06-01', LANE, 'ann', call));
    const totals = { calls: 3, input: 3 * 2 ** 31, output: 6, cached: 3, cost: 0.75 };
    expect(await usage.since('2026-06-01', 'ann')).toEqual(totals);
    expect(await usage.byConversation('2026-05-31')).toEqual([{ conversation: LANE, ...totals }]);
  });

  it("gives a moved chat's history, counter, tasks and replies to its new id", async () => {
    const store = await open();
    await store.threads.append(`${LANE}_s2`, said('hello'));
    await store.threads.raiseCounters([]);
    await store.tasks.save(TASK);
    await store.outbox.add([{ to: CHAT, part: { text: 'hi' } }]);
    await store.moveChat(CHAT, '-9');
    expect(await store.threads.read(await store.threads.current('telegram_-9'))).toHaveLength(1);
    expect(await store.tasks.open()).toMatchObject([{ chatId: '-9' }]);
    expect(await store.outbox.first('telegram_-9')).toMatchObject({ to: { chatId: '-9' } });
  });

  it('runs lanes side by side and each alone, and once more for wakes that came meanwhile', async () => {
    const store = await open();
    const [hold, events] = [gate(), [] as string[]];
    const long = `telegram_${"x'".repeat(300)}`;
    const workers = await work(store, async (lane) => {
      events.push(lane);
      if (lane === LANE) await hold.opened;
      return undefined;
    });
    await wake(store);
    await until(() => events.length === 1);
    for (const lane of [LANE, LANE, LANE, long]) await wake(store, lane);
    await until(() => events.includes(long));
    expect(events).toEqual([LANE, long]);
    hold.open();
    await until(() => events.length === 3);
    await workers.stop();
    expect(events).toEqual([LANE, long, LANE]);
  });

  it('runs a lane again after a failure and after a wait, and a long wait holds back no wake', async () => {
    const store = await open();
    let runs = 0;
    await work(store, async () => {
      if (++runs === 1) throw new Error('not now');
      return runs === 2 ? 30 : DAY;
    });
    await wake(store);
    await until(() => runs === 3);
    await wake(store);
    expect(await until(() => runs > 3 && runs)).toBe(4);
  });
}
