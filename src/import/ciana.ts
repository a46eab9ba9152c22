import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import type { Environment } from '../config/config.ts';
import { createRuntime } from '../runtime.ts';
import { refuseIfServed } from '../store/served.ts';
import { claimStore, openStore } from '../store/store.ts';
import { UserError } from '../util/errors.ts';
import { isInside, resolveLinks } from '../util/files.ts';
import type { Redact } from '../util/redact.ts';
import { importConversations } from './conversations.ts';
import { importFiles, type Ledger } from './files.ts';
import { Report } from './report.ts';
import { importSettings, planSettings } from './settings.ts';
import { type Ciana, findCiana } from './source.ts';
import { importTasks } from './tasks.ts';

const LEDGER_KEY = 'import ciana';

const NEVER_TAKEN = {
  'checkpoints.db': 'the logs were used instead, so tool calls, images and names are not in the history',
  'cc_user_states.json': 'nobody is in /cc after an import. Choose a project again with /cc',
};

function refuseToWriteIn(ciana: Ciana, paths: readonly string[]): void {
  const isOld = (path: string): boolean =>
    [ciana.dir, ciana.workspace, ciana.data].some((folder) => isInside(folder, resolveLinks(path)));
  const shared = paths.find(isOld);
  if (!shared) return;
  throw new UserError(
    `An import leaves CianaParrot's folder untouched, and ${shared} is in it. Import into a new folder: run the ` +
      `command there, or add --config ${JSON.stringify(join(dirname(ciana.dir), 'conure', 'config.yaml'))}.`,
    2,
  );
}

/** Copies a CianaParrot installation into the one whose config is, or will be, `file`. A second run adds what is new. */
export async function importFromCiana(
  dir: string,
  file: string,
  env: Environment,
): Promise<{ report: Report; redact: Redact }> {
  const ciana = findCiana(dir, env.HOME);
  const report = new Report();
  refuseToWriteIn(ciana, [file, ...['config.local.yaml', '.env'].map((name) => join(dirname(file), name))]);
  const settings = planSettings(ciana, file, env, report);
  const { workspace, data_dir: dataDir } = settings.loaded.config.agent;
  refuseToWriteIn(ciana, [workspace, dataDir]);

  const secrets = [...settings.loaded.secrets, ...ciana.loaded.secrets];
  const runtime = createRuntime({ ...settings.loaded, secrets });
  await refuseIfServed(runtime);
  // A claim on PostgreSQL would wait for as long as the server is away.
  const store = await (runtime.config.store.url ? openStore : claimStore)(runtime);
  try {
    const ledger: Ledger = new Map(await store.settings.get(LEDGER_KEY, z.array(z.tuple([z.string(), z.string()]))));
    await importSettings(settings, ledger, report);
    await importFiles(ciana, resolveLinks(workspace), ledger, report);
    await store.settings.set(LEDGER_KEY, [...ledger]);
    await importConversations(ciana, runtime, store, report);
    await importTasks(ciana, runtime, store, report);
  } finally {
    await store.close();
  }
  for (const [name, reason] of Object.entries(NEVER_TAKEN)) {
    if (existsSync(join(ciana.data, name))) report.left.push(`${join(ciana.data, name)}: ${reason}.`);
  }
  return { report, redact: runtime.redact };
}
