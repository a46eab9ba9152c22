import { once } from 'node:events';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import type { Hold, Signal } from '../../src/store/database.ts';
import { Connections } from '../../src/store/postgres/connections.ts';
import { migrate, POSTGRES_MIGRATIONS } from '../../src/store/postgres/schema.ts';
import { claimStore, openStore } from '../../src/store/store.ts';
import { makeHome, OWNER } from '../support/home.ts';
import { describePostgres, freshDatabase, network, openNode, sql } from '../support/postgres.ts';
import { gate, until } from '../support/wait.ts';
import { admit, CHAT, claim, LANE, wake, work } from './contract.ts';

/** Two nodes, of which the first is behind a network that the test can break. */
async function pair(lock_timeout = 20) {
  const url = await freshDatabase();
  const net = await network(url);
  const [a, b] = await Promise.all([openNode({ url: net.url, lock_timeout }), openNode({ url, lock_timeout })]);
  return { url, net, a, b };
}

const LEFT_OVER = 'SELECT 1 FROM conure_jobs._private_jobs UNION ALL SELECT 1 FROM conure_jobs._private_job_queues';

describePostgres('opening PostgreSQL', () => {
  it('migrates once for several nodes, undoes a failed step, and refuses a newer database', async () => {
    const url = await freshDatabase();
    const runtime = makeHome({ store: { url } }).runtime();
    const upgrade = (...steps: string[]) =>
      migrate(new Connections(runtime, false), [...POSTGRES_MIGRATIONS, ...steps]);
    await Promise.all([upgrade(), upgrade(), upgrade()]);
    const step = "INSERT INTO settings VALUES ('step', '1')";
    await expect(upgrade(step, 'DROP TABLE absent')).rejects.toThrow('absent');
    await Promise.all([upgrade(step), upgrade(step)]);
    expect(await sql(url, 'SELECT key FROM conure.settings')).toEqual([{ key: 'step' }]);
    await expect(claimStore(runtime)).rejects.toThrow('newer Conure');
  });

  it('needs no more than a user who owns the database, and warns of a SQLite store left behind', async () => {
    const url = new URL(await freshDatabase());
    const name = url.pathname.slice(1);
    await sql(url.href, `CREATE ROLE ${name} LOGIN PASSWORD 'a secret'; ALTER DATABASE ${name} OWNER TO ${name}`);
    const home = makeHome({ store: { url: Object.assign(url, { username: name, password: 'a secret' }).href } });
    home.write('data/conure.db', '');
    const runtime = home.runtime();
    const store = await claimStore(runtime);
    onTestFinished(() => store.close());
    const ran = gate<string>();
    await work(store, async (lane) => void ran.open(lane));
    await admit(store, 'a');
    expect(await ran.opened).toBe(LANE);
    expect(runtime.logs).toEqual([expect.stringContaining('conure store move')]);
  });

  it('waits for a server that is away, unless a command asks or waiting cannot help', async () => {
    const url = await freshDatabase();
    const net = await network(url);
    const runtimeFor = (url: string) => makeHome({ store: { url } }).runtime();
    await expect(claimStore(runtimeFor(`${url}_absent`))).rejects.toThrow(/does not exist.*store\.url/);
    expect(() => runtimeFor('mysql://127.0.0.1/conure')).toThrow('postgres://');
    net.cut();
    const runtime = runtimeFor(net.url);
    await expect(openStore(runtime)).rejects.toThrow('Cannot open the PostgreSQL database');
    const opening = claimStore(runtime);
    await until(() => runtime.logs.join().includes('waiting for it'));
    net.restore();
    await (await opening).close();
  });
});

describePostgres('nodes on one database', () => {
  it('take a commit whose acknowledgement was lost for what it was', async () => {
    const { net, a } = await pair();
    const losing = async <T>(act: () => Promise<T>) => {
      net.loseAnswerTo(/COMMIT/);
      const result = await act();
      expect(net.hasLostAnswer).toBe(true);
      return result;
    };
    expect(await losing(() => admit(a.store, 'a'))).toEqual({ kind: 'stored' });
    const { lease } = await losing(() => claim(a.store));
    expect(await losing(() => a.store.turns.startCall(lease, 0))).toBe(true);
    await losing(() => a.store.turns.finish(lease, { deliveries: [{ to: CHAT, part: { text: 'once' } }] }));
    expect(await a.store.backlog('outbox')).toMatchObject({ length: 1 });
  });

  it('both finish transactions that deadlock', async () => {
    const { a, b } = await pair();
    const locked = { x: gate(), y: gate() };
    const cross = ({ db }: typeof a, first: 'x' | 'y', second: 'x' | 'y') =>
      db.transaction(async (tx) => {
        await tx.lock(first);
        locked[first].open();
        await locked[second].opened;
        await tx.lock(second);
        return tx.run('INSERT INTO seen (key, at) VALUES (?, 1)', first);
      });
    expect(await Promise.all([cross(a, 'x', 'y'), cross(b, 'y', 'x')])).toEqual([1, 1]);
  });

  it("take over a silent node's lane, which it cannot take back, and leave no job behind", async () => {
    const { url, net, a, b } = await pair(1);
    const [held, resumed, second] = [gate<Hold>(), gate(), gate()];
    const claims: unknown[] = [];
    const first = await work(a.store, async (lane, hold) => {
      held.open(hold);
      await resumed.opened;
      return void claims.push(await a.store.turns.claim(lane, undefined, hold));
    });
    await admit(a.store, 'a');
    const hold = await held.opened;
    // Waking a lane that runs uses up its job's attempts, as the engine counts them.
    await wake(a.store);
    net.freeze();
    const stopped = first.stop();
    await work(b.store, async (lane) => {
      const turn = await b.store.turns.claim(lane);
      if (typeof turn !== 'object') return undefined;
      claims.push(turn.inputs[0].input.key);
      await second.opened;
      return void (await b.store.turns.finish(turn.lease, {}));
    });
    await until(() => claims.length === 1);
    net.restore();
    await until(() => hold.lost.aborted);
    resumed.open();
    await stopped;
    expect(claims.slice(0, 2)).toEqual(['a', undefined]);
    second.open();
    await until(async () => (await sql(url, LEFT_OVER)).length === 0);
    expect(await b.store.backlog('inbox')).toMatchObject({ length: 0 });
  });

  it('run a job that was taken by a statement whose answer was lost', async () => {
    const { net, a, b } = await pair(1);
    await wake(b.store);
    net.loseAnswerTo(/get_job/);
    const ran = gate<string>();
    await work(a.store, async (lane) => void ran.open(lane));
    expect(await ran.opened).toBe(LANE);
    expect(net.hasLostAnswer).toBe(true);
  });

  it("end a silent node's transactions, between statements or in the middle of one", async () => {
    const { url, a, b } = await pair(1);
    const [locked, resumed] = [gate(), gate()];
    const paused = a.db.transaction(async (tx) => {
      await tx.lock(LANE);
      locked.open();
      await resumed.opened;
      return tx.run("INSERT INTO seen (key, at) VALUES ('paused', 1)");
    });
    await locked.opened;
    expect(await admit(b.store, 'a')).toEqual({ kind: 'stored' });
    resumed.open();
    expect(await paused).toBe(1);

    const client = new pg.Client({ connectionString: url, application_name: 'conure' }).on('error', () => {});
    await client.connect();
    await client.query(`BEGIN; SELECT pg_advisory_xact_lock(hashtextextended('${LANE}', 0))`);
    client.connection.parse({ text: 'SELECT 1', name: '', types: [] }, false);
    b.db.onSignal(() => {});
    expect(await admit(b.store, 'b')).toEqual({ kind: 'stored' });
  });

  it('hand an exclusive role on when its holder falls silent, and tell the holder', async () => {
    const { net, a, b } = await pair(1);
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const events: string[] = [];
    const lead = ({ db }: typeof a, name: string) =>
      db.exclusively('poll', stop.signal, async (held) => {
        events.push(`${name} leads`);
        await once(held, 'abort');
        events.push(`${name} ends`);
      });
    const leading = [lead(a, 'a')];
    await until(() => events.length === 1);
    leading.push(lead(b, 'b'));
    net.freeze();
    await until(() => events.length === 3);
    expect(events).toEqual(['a leads', 'a ends', 'b leads']);
    net.restore();
    stop.abort();
    await Promise.all(leading);
  });

  it('make up for a stop that was sent while one was cut off', async () => {
    const { net, a, b } = await pair(2);
    const heard: Signal[] = [];
    a.db.onSignal((signal) => heard.push(signal));
    await until(() => heard.length > 0);
    await admit(a.store, 'a');
    const { turnId } = (await claim(a.store)).lease;
    net.cut();
    await b.store.turns.stop(LANE, OWNER);
    net.restore();
    expect(await until(() => heard.find(({ kind }) => kind === 'stop'))).toEqual({ kind: 'stop', turnId });
  });

  it("leave a channel's lanes and tasks to a node that serves it, with one job however often woken", async () => {
    const { url, a, b } = await pair();
    const ran: string[] = [];
    await work(a.store, async (lane) => void ran.push(`a ${lane}`), { channel: 'terminal' });
    for (const text of ['a', 'b', 'c']) await admit(a.store, text);
    await sql(url, `INSERT INTO conure.inbox VALUES (99, 'task_1', '${LANE}', 'task', '42', '{}', 1, 0)`);
    await a.store.resume();
    await wake(a.store, 'terminal_me');
    await until(async () => ran.length > 0 && (await sql(url, 'SELECT 1 FROM conure_jobs.jobs')).length === 2);
    await work(b.store, async (lane) => void ran.push(`b ${lane}`));
    await until(() => ran.length === 3);
    expect(ran.sort()).toEqual(['a terminal_me', 'b task_1', `b ${LANE}`]);
  });
});
