import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { checkMcpServers } from '../agent/mcp/index.ts';
import { createModels } from '../agent/models/index.ts';
import { createSkillsFeature } from '../agent/skills/index.ts';
import { statOf } from '../agent/workspace/stamp.ts';
import { GatewayClient } from '../gateway/client.ts';
import { findBridgePrograms } from '../gateway/server/host.ts';
import { probeSandbox } from '../gateway/server/sandbox.ts';
import type { Runtime } from '../runtime.ts';
import { DATABASE_FILE } from '../store/sqlite/connection.ts';
import { verifyDatabase } from '../store/sqlite/snapshot.ts';
import { openStore } from '../store/store.ts';
import { messageOf } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import { type Check, checkModel, checkTelegram } from './checks.ts';
import { isAsShipped } from './template.ts';

const ok = (name: string, detail: string): Check => ({ name, status: 'ok', detail });
const off = (name: string): Check => ({ name, status: 'off', detail: `${name}.enabled is false.` });
const warn = (name: string, detail: string, fix: string): Check => ({ name, status: 'warn', detail, fix });
const fail = (name: string, detail: string, fix: string): Check => ({ name, status: 'fail', detail, fix });

function checkConfig(runtime: Runtime): Check[] {
  const { file, warnings, config } = runtime;
  const checks = warnings.map((warning) => warn('config', warning, 'Edit the setting that it names.'));
  const envFile = join(dirname(file), '.env');
  const stats = statSync(envFile, { throwIfNoEntry: false });
  if (stats?.isFile() && stats.mode & 0o077) {
    checks.push(warn('config', `Other users can read ${envFile}.`, 'Run chmod 600 on it.'));
  }
  for (const entry of config.channels.telegram.allowed_users.filter((id) => !/^\d+$/.test(id))) {
    const fix = "Write the person's numeric id, or remove the entry and pair.";
    checks.push(warn('config', `"${entry}" in channels.telegram.allowed_users admits nobody.`, fix));
  }
  const { enabled, provider, api_key: key, base_url: url } = config.transcription;
  const variable = `${provider.toUpperCase()}_API_KEY`;
  if (enabled && !key && !url && !runtime.env[variable]) {
    checks.push(warn('config', 'Transcription is on, but has no key.', `Put ${variable} in .env.`));
  }
  // Throws for what a start would refuse, such as a cost budget with no prices.
  createModels(runtime);
  return [ok('config', `${file} is valid.`), ...checks];
}

function checkModels(runtime: Runtime): Promise<Check[]> {
  const { provider, model_router: router } = runtime.config;
  const tiers = Object.entries(router.tiers).map(([name, tier]) => [`model_router.tiers.${name}`, tier] as const);
  const used = router.enabled ? tiers : [['provider', provider] as const];
  return Promise.all(
    used.flatMap(([path, endpoint]) => [
      checkModel(runtime, endpoint, path),
      ...endpoint.fallbacks.map((fallback, index) => checkModel(runtime, fallback, `${path}.fallbacks[${index}]`)),
    ]),
  );
}

async function checkRemoteGateway(url: string, { config: { gateway } }: Runtime): Promise<Check[]> {
  const client = new GatewayClient({ url, token: gateway.token, approverToken: gateway.approver_token });
  try {
    const health = await client.health();
    if (!health.ok)
      return [fail('gateway', health.error, 'Start the gateway, or remove gateway.url to use the built-in one.')];
    // Health needs no token. A request with no command runs nothing, and CianaParrot's gateway checks its token too.
    const { status, error = '' } = await client.execute({ bridge: '', cmd: [], timeout: 1 });
    if (status === 401) return [fail('gateway', error, 'Give both sides the same tokens.')];
    const missing = Object.keys(gateway.bridges).filter((name) => !health.bridges.includes(name));
    return [
      ok('gateway', `${url} answers. Its programs are checked by \`conure doctor\` on its own machine.`),
      ...missing.map((name) => fail(`bridge ${name}`, `${url} has no such bridge.`, "Add it to the gateway's config.")),
    ];
  } finally {
    client.close();
  }
}

async function checkGateway(runtime: Runtime): Promise<Check[]> {
  const { enabled, url, bridges } = runtime.config.gateway;
  if (!enabled) return [off('gateway')];
  if (url) return checkRemoteGateway(url, runtime);
  const programs = findBridgePrograms(bridges, runtime.env);
  const checks = Object.keys(bridges).map((name) => {
    const own = programs.filter(({ bridge }) => bridge === name);
    const missing = own.filter(({ file }) => !file).map(({ program }) => program);
    if (missing.length === 0) return ok(`bridge ${name}`, `${plural(own.length, 'program')} found.`);
    const fix = `Install what is missing, list its full path, or take it out of gateway.bridges.${name}.`;
    return fail(`bridge ${name}`, `Not on the PATH: ${missing.join(', ')}.`, fix);
  });
  return [ok('gateway', 'Built in.'), ...checks];
}

async function checkSandbox({ config, env }: Runtime): Promise<Check[]> {
  if (!config.sandbox.enabled) return [off('sandbox')];
  const support = await probeSandbox(env);
  if (support.available) return [ok('sandbox', 'bubblewrap works.')];
  const fix = 'On Linux, install bubblewrap and allow user namespaces.';
  return [warn('sandbox', `Every script needs approval: ${support.reason}.`, fix)];
}

function checkSkills(runtime: Runtime): Check[] {
  if (!runtime.config.skills.enabled) return [off('skills')];
  const { workspace } = runtime.config.agent;
  const skills = createSkillsFeature(runtime).list();
  const hidden = skills.filter(({ available }) => !available);
  return [
    ok('skills', `${plural(skills.length - hidden.length, 'skill')} ready.`),
    ...hidden.map(({ name, reason, file }): Check => {
      const check = warn(`skill ${name}`, `Hidden: ${reason}.`, `Mend that, or remove ${file}.`);
      // A skill that came with Conure, and was never asked for, is no fault.
      const isOurs = statOf(join(workspace, file))?.isFile() && isAsShipped(join(workspace, file), `workspace/${file}`);
      return isOurs ? { ...check, status: 'off', fix: undefined } : check;
    }),
  ];
}

async function checkMcp(runtime: Runtime): Promise<Check[]> {
  return (await checkMcpServers(runtime)).map(({ name, ok: works, detail }) =>
    works
      ? ok(`mcp ${name}`, detail)
      : fail(`mcp ${name}`, detail, `Correct mcp_servers.${name}, or set its enabled to false.`),
  );
}

function checkWorkspace({ config }: Runtime): Check[] {
  const { workspace } = config.agent;
  if (!existsSync(workspace)) return [warn('workspace', `${workspace} does not exist yet.`, 'Run `conure init`.')];
  accessSync(`${workspace}/`, constants.R_OK | constants.W_OK);
  return [ok('workspace', workspace)];
}

async function checkDatabase(runtime: Runtime): Promise<Check[]> {
  const { agent, store: settings } = runtime.config;
  const store = await openStore(runtime);
  try {
    if (!settings.url) verifyDatabase(join(agent.data_dir, DATABASE_FILE));
    const [threads, inbox, outbox] = [
      await store.threads.list(),
      await store.backlog('inbox'),
      await store.backlog('outbox'),
    ];
    const waiting = `${inbox.length} to answer, ${outbox.length} to send`;
    return [
      ok('database', `${settings.url ? 'PostgreSQL' : 'SQLite'}: ${plural(threads.length, 'thread')}, ${waiting}.`),
    ];
  } finally {
    await store.close();
  }
}

/** Runs every check side by side. None takes the data folder's lock or runs a bridge's command. */
export async function examine(runtime: Runtime): Promise<Check[]> {
  const parts: [name: string, check: (runtime: Runtime) => Check[] | Promise<Check[]>, fix?: string][] = [
    ['config', checkConfig],
    ['provider', checkModels],
    ['telegram', async () => [await checkTelegram(runtime)]],
    ['gateway', checkGateway],
    ['sandbox', checkSandbox],
    ['workspace', checkWorkspace, 'Make agent.workspace a folder that this user can write to.'],
    ['skills', checkSkills],
    ['mcp', checkMcp],
    ['database', checkDatabase, 'Mend that. If the SQLite file is damaged, `conure restore` replaces it.'],
  ];
  const results = parts.map(async ([name, check, fix = 'Correct the setting that it names.']) => {
    try {
      return await check(runtime);
    } catch (error) {
      return [fail(name, messageOf(error), fix)];
    }
  });
  return (await Promise.all(results)).flat().map((check) => ({ ...check, detail: runtime.redact(check.detail) }));
}
