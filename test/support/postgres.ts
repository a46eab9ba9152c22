import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import pg from 'pg';
import { describe, it, onTestFinished } from 'vitest';
import { claimStore } from '../../src/store/store.ts';
import type { Clock } from '../../src/util/clock.ts';
import { randomId } from '../../src/util/secret.ts';
import { makeHome } from './home.ts';

/** A private server's address, as `.ci/with-postgres` sets it. */
const SERVER = process.env.CONURE_TEST_POSTGRES;

/** Tests that need PostgreSQL. Without a server they are skipped aloud, and in CI they fail. */
export function describePostgres(name: string, tests: () => void) {
  if (SERVER) return void describe(name, tests);
  const why = `"${name}" needs PostgreSQL: run \`.ci/with-postgres npm test\``;
  if (process.env.CI) return void it(name, () => Promise.reject(new Error(why)));
  process.stderr.write(`Skipped: ${why}\n`);
  describe.skip(name, tests);
}

/** Runs statements on a connection of their own, and gives the rows. */
export async function sql(url: string | undefined, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** The address of an empty database that is dropped when the test ends. */
export async function freshDatabase() {
  const name = `test_${randomId(6)}`;
  await sql(SERVER, `CREATE DATABASE ${name}`);
  onTestFinished(async () => void (await sql(SERVER, `DROP DATABASE ${name} WITH (FORCE)`)));
  return Object.assign(new URL(SERVER), { pathname: name }).href;
}

/** One process's store, with a data folder of its own. No `url` means SQLite. */
export async function openNode(settings: { url?: string; lock_timeout?: number } = {}, clock?: Clock) {
  const home = makeHome({ store: settings });
  const runtime = home.runtime(clock);
  const store = await claimStore(runtime);
  onTestFinished(() => store.close());
  return { store, db: store.db, home, logs: runtime.logs };
}

/** Stands between a node and the test's database, and fails as a network does. */
export async function network(url: string) {
  const target = new URL(url);
  const sockets = new Set<Socket>();
  let state: 'up' | 'down' | 'frozen' = 'up';
  let doomed: RegExp | undefined;

  const server = createServer({ noDelay: true }, (near) => {
    if (state === 'down') return void near.destroy();
    const far = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    let losesAnswer = false;
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket) && state !== 'frozen' && other.destroy());
    }
    near.on('data', (bytes) => {
      if (doomed?.test(bytes.toString())) [doomed, losesAnswer] = [undefined, true];
      if (state === 'up') far.write(bytes);
    });
    far.on('data', (bytes) => (losesAnswer ? near.destroy() : state === 'up' && near.write(bytes)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const reset = (next: typeof state) => {
    state = next;
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    reset('down');
    server.close();
  });

  return {
    url: Object.assign(new URL(url), { port: (server.address() as AddressInfo).port }).href,
    /** Breaks every connection, and refuses new ones. */
    cut: () => reset('down'),
    /** Passes nothing on and closes nothing, which is how a paused or unplugged node looks to the server. */
    freeze() {
      state = 'frozen';
    },
    restore: () => reset('up'),
    /** The next statement that matches takes effect, and its connection breaks before the answer. */
    loseAnswerTo(pattern: RegExp) {
      doomed = pattern;
    },
    get hasLostAnswer() {
      return doomed === undefined;
    },
  };
}
