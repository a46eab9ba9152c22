import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { createMcpFeature } from '../../../src/agent/mcp/index.ts';
import type { ToolContext, ToolOutput } from '../../../src/agent/tools/tool.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome, OWNER, scratch, toolContext } from '../../support/home.ts';
import { until } from '../../support/wait.ts';

export const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);
export const reference = (name: string) => resolve(`node_modules/@modelcontextprotocol/server-${name}/dist/index.js`);
export const node = (...args: string[]) => ({ command: process.execPath, args });

/** A zombie has ended too, whether or not anything has collected it. */
export function isAlive(pid: number) {
  if (!existsSync('/proc/self')) return spawnSync('ps', ['-p', `${pid}`]).status === 0;
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** The config of a faulty server, and the processes that it has had. */
export function faulty(mode = 'plain', more: object = {}) {
  const file = join(scratch(), 'pids');
  const pids = () => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').filter(Boolean).map(Number) : []);
  return { config: { ...node(fixture('server.mjs'), mode), env: { PIDS: file }, ...more }, pids };
}

export function startMcp(servers: object, variables = {}) {
  const clock = new ManualClock();
  const feature = createMcpFeature(makeHome({ mcp_servers: servers }, variables).runtime(clock));
  onTestFinished(feature.close);
  const tools = () => feature.tools?.(OWNER) ?? [];
  const tool = (name: string) => until(() => tools().find((one) => one.name === `mcp__${name}`), name);
  const status = async () => (await feature.status?.())?.join('\n') ?? '';
  const call = async (name: string, args: object = {}, context?: Partial<ToolContext>) => {
    const found = await tool(name);
    return (await found.run(found.parse(args), toolContext(context))) as ToolOutput;
  };
  const says = (words: string) => until(async () => (await status()).includes(words), words);
  return { clock, feature, tools, tool, status, says, call, ready: () => feature.ready(new AbortController().signal) };
}
