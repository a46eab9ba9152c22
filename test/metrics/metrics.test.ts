import { expect, it, onTestFinished } from 'vitest';
import { Metrics } from '../../src/metrics/metrics.ts';
import { freePort, serve } from '../support/http.ts';
import { describePostgres, freshDatabase, network } from '../support/postgres.ts';
import { gate, until } from '../support/wait.ts';
import { makeWorld } from '../support/world.ts';

async function watched(sections = {}) {
  const port = await freePort();
  const world = await makeWorld({ metrics: { port }, ...sections });
  const get = (path: string) => fetch(`http://127.0.0.1:${port}${path}`);
  async function samples() {
    const lines = (await (await get('/metrics')).text()).trimEnd().split('\n');
    for (const line of lines) expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+(\{\w+="[^"]+"\})? [\d.e-]+)$/);
    return Object.fromEntries(lines.map((line) => line.split(' ')).map(([name, value]) => [name, Number(value)]));
  }
  return { ...world, ...(await world.embed()), status: async (path: string) => (await get(path)).status, samples };
}

it('counts a turn in every bucket that it fits', () => {
  const metrics = new Metrics();
  for (const ms of [100, 400, 1_000_000]) metrics.timeTurn(ms);
  const expected = ['_bucket{le="0.1"} 1', '_bucket{le="300"} 2', '_bucket{le="+Inf"} 3', '_sum 1000.5', '_count 3'];
  expect(metrics.lines()).toEqual(expect.arrayContaining(expected.map((rest) => `conure_turn_seconds${rest}`)));
});

it('reports the queue while a turn waits, and then turns, tokens and failures', async () => {
  const { model, tg, ask, samples, status } = await watched();
  expect(await Promise.all(['/healthz', '/readyz?x', '/other'].map(status))).toEqual([200, 200, 404]);
  const answer = gate();
  model.answer = () => answer.opened.then(() => ({ text: 'done', usage: { input: 70, output: 5 } }));
  tg.say('hello');
  await until(async () => (await samples())['conure_queue_age_seconds{queue="inbox"}'] > 0);
  expect(await samples()).toMatchObject({ 'conure_queue_depth{queue="inbox"}': 1 });
  answer.open();
  await tg.waitFor('done');
  model.answer = () => ({ status: 400 });
  await ask('again');
  expect(await samples()).toMatchObject({
    'conure_queue_depth{queue="inbox"}': 0,
    'conure_turns_total{kind="done"}': 1,
    'conure_turns_total{kind="failed"}': 1,
    'conure_tokens_total{kind="input"}': 70,
    'conure_tokens_total{kind="output"}': 5,
    'conure_failures_total{kind="model"}': 1,
    'conure_failures_total{kind="delivery"}': 0,
    conure_turn_seconds_count: 2,
  });
});

it('is healthy but not ready while it stops', async () => {
  const { model, tg, app, status } = await watched();
  const answer = gate<string>();
  model.answer = () => answer.opened;
  tg.say('hello');
  await until(() => model.requests.length > 0);
  const stopped = app.stop();
  expect([await status('/healthz'), await status('/readyz')]).toEqual([200, 503]);
  answer.open('done');
  await stopped;
});

it('names the setting when its port is taken', async () => {
  const { port, close } = await serve(() => {});
  onTestFinished(close);
  await expect((await makeWorld({ metrics: { port } })).embed()).rejects.toThrow('change metrics.port');
});

describePostgres('metrics without the database', () => {
  it('say that a node which waits for it at start is healthy but not ready', async () => {
    const [net, port] = [await network(await freshDatabase()), await freePort()];
    const status = (path: string) =>
      fetch(`http://127.0.0.1:${port}${path}`).then(
        ({ status }) => status,
        () => 0,
      );
    net.cut();
    const started = (await makeWorld({ metrics: { port }, store: { url: net.url } })).embed();
    await until(async () => (await status('/healthz')) === 200);
    expect(await status('/readyz')).toBe(503);
    net.restore();
    await started;
    expect(await status('/readyz')).toBe(200);
  });

  it('are still served, and the node is healthy but not ready until it is back', async () => {
    const net = await network(await freshDatabase());
    const { status, samples } = await watched({ store: { url: net.url } });
    net.cut();
    const [healthy, ready, values] = await Promise.all([status('/healthz'), status('/readyz'), samples()]);
    expect([healthy, ready, values.conure_database_up]).toEqual([200, 503, 0]);
    net.restore();
    await until(async () => (await status('/readyz')) === 200);
  });
});
