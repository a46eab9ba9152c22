import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Runtime } from '../runtime.ts';
import type { Store } from '../store/store.ts';
import { abortable } from '../util/abort.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';
import { metricLines } from './metrics.ts';

const DATABASE_TIMEOUT_MS = 2000;

async function queueLines({ clock }: Runtime, store: Store): Promise<string[]> {
  const queues = await Promise.all(
    (['inbox', 'outbox'] as const).map(async (name) => ({
      label: `{queue="${name}"}`,
      ...(await store.backlog(name)),
    })),
  );
  const age = (oldestAt: number | null): number => (oldestAt === null ? 0 : (clock.now() - oldestAt) / 1000);
  return [
    ...metricLines(
      'conure_queue_depth',
      'gauge',
      'Unanswered inputs and unsent parts.',
      queues.map((q) => [q.label, q.length]),
    ),
    ...metricLines(
      'conure_queue_age_seconds',
      'gauge',
      'Age of the oldest.',
      queues.map((q) => [q.label, age(q.oldestAt)]),
    ),
  ];
}

interface MetricsServer {
  /** Until this is called, the node is healthy but not ready. */
  watch(store: Store, isRunning: () => boolean): void;
  close(): Promise<void>;
}

/**
 * Serves `/healthz` (the process runs), `/readyz` (it takes work and reaches its database) and `/metrics`. It listens
 * before there is a store, so that a node which waits for its database is not taken for dead.
 */
export async function serveMetrics(runtime: Runtime): Promise<MetricsServer> {
  const { host, port } = runtime.config.metrics;
  let node: { store: Store; isRunning(): boolean } | undefined;
  let reading: Promise<string[]> | undefined;

  /** Requests share a reading, as one waits for as long as the database is away. */
  async function queues(): Promise<string[] | undefined> {
    if (!node) return undefined;
    reading ??= queueLines(runtime, node.store).finally(() => {
      reading = undefined;
    });
    return abortable(reading, AbortSignal.timeout(DATABASE_TIMEOUT_MS)).catch(() => undefined);
  }

  async function report(): Promise<string> {
    const lines = await queues();
    const up = metricLines('conure_database_up', 'gauge', 'Whether the database answers.', [['', lines ? 1 : 0]]);
    return [...runtime.metrics.lines(), ...up, ...(lines ?? [])].join('\n');
  }

  async function answer(path: string | undefined): Promise<[number, string]> {
    if (path === '/healthz') return [200, 'ok'];
    if (path === '/metrics') return [200, await report()];
    if (path !== '/readyz') return [404, 'Try /healthz, /readyz or /metrics.'];
    if (node && !node.isRunning()) return [503, 'starting or stopping'];
    return (await queues()) ? [200, 'ok'] : [503, 'the database does not answer'];
  }

  const server = createServer(async (request, response) => {
    const [status, text] = await answer(request.url?.split('?')[0]);
    response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(`${text}\n`);
  });
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'the port is taken' : messageOf(error);
    throw new UserError(
      `Cannot serve metrics on ${host}:${port}: ${cause}. Stop any other Conure, or change metrics.port.`,
    );
  });
  return {
    watch(store, isRunning) {
      node = { store, isRunning };
    },
    async close() {
      server.close().closeAllConnections();
    },
  };
}
