import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { GatewayClient } from '../../src/gateway/client.ts';
import { followBridges } from '../../src/gateway/reload.ts';
import { serveGateway } from '../../src/gateway/server/serve.ts';
import { auditFormat } from '../../src/schema/formats/audit.ts';
import type { Clock } from '../../src/util/clock.ts';
import { makeHome } from '../support/home.ts';
import { until } from '../support/wait.ts';

export const TOKEN = 'plain-token-for-tests';
export const APPROVER_TOKEN = 'approver-token-for-tests';

/** Harmless programs. `mark` records that it ran; `linger` starts a child, and records both process ids. */
const PROGRAMS = {
  say: 'printf "%s\\n" "$@"',
  mark: 'echo "$*" >> "$HOME/marks"; echo marked',
  fail: 'echo out; echo err >&2; exit 3',
  linger: 'sleep 600 & echo "$$ $!" > "$HOME/pids.tmp"; mv "$HOME/pids.tmp" "$HOME/pids"; echo started; wait',
  copy: 'exec cat',
  where: 'pwd',
  vars: 'env',
  flood: 'yes "$2" | head -c "$1"',
};

/** An installation whose bridge `test` allows those programs, and asks about `mark ask`. */
export function gatewayHome(bridge: object = {}, gateway: object = {}, sections: object = {}) {
  const home = makeHome();
  Object.assign(home.env, { PATH: `${home.dir}/bin:${process.env.PATH}`, LC_ALL: 'C', PRIVATE_KEY: 'a-private-value' });
  for (const [name, script] of Object.entries(PROGRAMS)) home.write(`bin/${name}`, `#!/bin/sh\n${script}\n`, 0o755);
  const usual = { allowed_commands: Object.keys(PROGRAMS), rules: [{ command: 'mark ask', action: 'confirm' }] };
  const setBridge = (settings: object) =>
    home.configure({
      ...sections,
      gateway: {
        enabled: true,
        token: TOKEN,
        approver_token: APPROVER_TOKEN,
        port: 0,
        bridges: { test: { ...usual, ...settings } },
        ...gateway,
      },
    });
  setBridge(bridge);
  const lines = (path: string) =>
    existsSync(join(home.dir, path)) ? readFileSync(join(home.dir, path), 'utf8').split('\n').slice(0, -1) : [];
  return {
    ...home,
    setBridge,
    marks: () => lines('marks'),
    audit: () => lines('data/audit.jsonl').map((line) => auditFormat.parse(JSON.parse(line))),
    lingering: async () => (await until(() => lines('pids')[0], 'linger to start')).split(' ').map(Number),
  };
}

export function connect(url: string) {
  const [client, approver] = [undefined, APPROVER_TOKEN].map(
    (approverToken) => new GatewayClient({ url, token: TOKEN, approverToken }),
  );
  onTestFinished(() => {
    client.close();
    approver.close();
  });
  const post = async (
    path: string,
    body: unknown,
    headers: Record<string, string> = { authorization: `Bearer ${TOKEN}` },
  ) => {
    const response = await fetch(url + path, {
      method: 'POST',
      headers,
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    return { status: response.status, body: await response.json() };
  };
  return { url, client, approver, post };
}

/** A gateway in this process. */
export async function startGateway(home = gatewayHome(), clock?: Clock) {
  const runtime = home.runtime(clock);
  const tokens = { token: TOKEN, approverToken: APPROVER_TOKEN };
  const server = await serveGateway(runtime, {
    ...tokens,
    host: '127.0.0.1',
    port: 0,
    bridges: followBridges(runtime),
  });
  onTestFinished(server.close);
  return { ...server, ...connect(server.url), home, logs: runtime.logs };
}

function isRunning(pid: number) {
  try {
    return !execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' })
      .trim()
      .startsWith('Z');
  } catch {
    return false;
  }
}

export const ended = (pids: number[]) => until(() => !pids.some(isRunning), 'the processes to end');

/** A test that needs a missing program is skipped with a notice, except in CI. */
export function needs(context: TestContext, what: string, present: boolean) {
  if (!present && process.env.CI) throw new Error(`CI must have ${what}`);
  context.skip(!present, `needs ${what}`);
}
