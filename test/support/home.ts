import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import type { ToolContext } from '../../src/agent/tools/tool.ts';
import { loadConfig } from '../../src/config/load.ts';
import type { Origin } from '../../src/feature.ts';
import { createRuntime } from '../../src/runtime.ts';
import type { Clock } from '../../src/util/clock.ts';
import { createLogger } from '../../src/util/log.ts';
import { createRedactor } from '../../src/util/redact.ts';

export const BIN = resolve(import.meta.dirname, '../../dist/conure.js');

/** A folder that is removed when the test ends. */
export function scratch() {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'conure-')));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

type Variables = Record<string, string | undefined>;

/** A scratch installation: a config file, a workspace and a data folder, with none of this machine's variables. */
export function makeHome(config: object = {}, variables: Variables = {}) {
  const dir = scratch();
  const env = { PATH: process.env.PATH, HOME: dir, TZ: 'UTC', ...variables };
  const file = join(dir, 'config.yaml');
  const write = (path: string, content: string | Uint8Array, mode?: number) => {
    const target = resolve(dir, path);
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, content, { mode });
    return target;
  };
  const configure = (sections: object) => write(file, stringify({ version: 2, ...sections }));
  configure(config);
  for (const folder of ['workspace', 'data']) mkdirSync(join(dir, folder));

  /** Starts the built command. It is killed when the test ends. */
  function start(args: string[], more: Variables = {}) {
    const child = spawn(process.execPath, [BIN, ...args], { cwd: dir, env: { ...env, ...more } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text;
      });
    }
    const exited = new Promise<number | null>((done) => child.on('close', done));
    const kill = (signal: NodeJS.Signals = 'SIGKILL') => {
      child.kill(signal);
      return exited;
    };
    onTestFinished(async () => void (await kill()));
    return { child, output, exited, kill };
  }

  /** Runs the built command to its end. */
  async function run(args: string[], { input = '', env: more = {} }: { input?: string; env?: Variables } = {}) {
    const { child, output, exited } = start(args, more);
    child.stdin.on('error', () => {}).end(input);
    return { code: await exited, ...output };
  }

  /** A runtime for using parts in this process. Its log lines are kept in `logs`. */
  function runtime(clock?: Clock) {
    const loaded = loadConfig(file, env);
    const logs: string[] = [];
    const log = createLogger('debug', createRedactor(loaded.secrets), (line) => logs.push(line));
    return { ...createRuntime(loaded, { log, clock }), logs };
  }

  return {
    dir,
    file,
    env,
    workspace: join(dir, 'workspace'),
    data: join(dir, 'data'),
    write,
    configure,
    start,
    run,
    runtime,
  };
}

export const OWNER: Origin = {
  channel: 'telegram',
  chatId: '42',
  isPrivate: true,
  sender: { id: '42', name: 'Owner' },
  role: 'owner',
};

export function toolContext(overrides: Partial<ToolContext> = {}): ToolContext {
  const signal = new AbortController().signal;
  return { origin: OWNER, threadId: 'telegram_42', callId: crypto.randomUUID(), signal, ...overrides };
}
