import { type Dirent, existsSync, lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { isAsShipped } from '../setup/template.ts';
import { messageOf } from '../util/errors.ts';
import { isInside, resolveLinks, writeAtomically } from '../util/files.ts';
import { sha256 } from '../util/secret.ts';
import type { Report } from './report.ts';
import type { Ciana } from './source.ts';

/** What earlier imports took, with each file's hash: it tells the user's later changes from CianaParrot's. */
export type Ledger = Map<string, string>;

const MAX_FILE_BYTES = 256 * 1024 * 1024;

/** State that CianaParrot kept in its workspace, and that the agent should not read. Skills are taken on their own. */
const NOT_WORKSPACE = /^(sessions|skills|checkpoints\.db(-\w+)?|session_counters\.json|scheduled_tasks\.json)$/;

function entriesOf(folder: string, report: Report): Dirent[] {
  try {
    return existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : [];
  } catch (error) {
    report.left.push(`${folder} cannot be read: ${messageOf(error)}.`);
    return [];
  }
}

/** Copies the workspace and the skills. A file that the user has changed or deleted since stays as they left it. */
export async function importFiles(ciana: Ciana, workspace: string, ledger: Ledger, report: Report): Promise<void> {
  const secrets = [ciana.data, ...['.env', 'config.yaml', 'config.local.yaml'].map((name) => join(ciana.dir, name))];

  async function copyFile(from: string, name: string): Promise<boolean> {
    const { size, mode } = statSync(from);
    if (size > MAX_FILE_BYTES) throw new Error('it is over 256 MiB. Copy it yourself');
    const content = readFileSync(from);
    const [hash, to] = [sha256(content), join(workspace, name)];
    if (ledger.get(name) === hash) return false;
    if (!isInside(workspace, resolveLinks(to))) throw new Error(`${to} leads out of the workspace`);
    const present = existsSync(to) ? sha256(readFileSync(to)) : undefined;
    const isReplaceable = present === ledger.get(name) || (present && isAsShipped(to, `workspace/${name}`));
    if (present !== hash && !isReplaceable) throw new Error(`you changed ${to}, so it stays as it is`);
    if (present !== hash) await writeAtomically(to, content, mode & 0o100 ? 0o700 : 0o600);
    ledger.set(name, hash);
    return present !== hash;
  }

  /** Resolves to the number of files written. Links are not followed: the old agent could have made one to anywhere. */
  async function copy(from: string, name: string): Promise<number> {
    if (secrets.includes(from) || isInside(workspace, from) || basename(from) === '__pycache__') return 0;
    try {
      const stats = lstatSync(from);
      if (stats.isSymbolicLink())
        throw new Error(`it is a link to ${readlinkSync(from)}. If it is yours, make it again`);
      if (!stats.isDirectory()) return stats.isFile() && (await copyFile(from, name)) ? 1 : 0;
    } catch (error) {
      report.left.push(`${from}: ${messageOf(error)}.`);
      return 0;
    }
    let count = 0;
    for (const entry of entriesOf(from, report)) count += await copy(join(from, entry.name), `${name}/${entry.name}`);
    return count;
  }

  for (const { name } of entriesOf(ciana.workspace, report)) {
    if (!NOT_WORKSPACE.test(name)) report.taken['workspace file'] += await copy(join(ciana.workspace, name), name);
  }

  // Under Docker the top-level folder is mounted over the workspace's, so of two with one name it is the real one.
  const seen = new Set<string>();
  for (const folder of new Set([ciana.dir, ciana.workspace].map((parent) => resolveLinks(join(parent, 'skills'))))) {
    for (const entry of entriesOf(folder, report).filter(({ name }) => name !== '.gitkeep')) {
      const from = join(folder, entry.name);
      if (seen.has(entry.name)) {
        report.left.push(`${from}: the skill of that name in ${join(ciana.dir, 'skills')} was taken instead.`);
        continue;
      }
      seen.add(entry.name);
      if ((await copy(from, `skills/${entry.name}`)) > 0 && entry.isDirectory()) report.taken.skill++;
      if (existsSync(join(from, 'skill.py'))) {
        report.notes.push(
          `The skill ${entry.name} has tools in skill.py, which Conure does not load. Make them a script or an MCP server.`,
        );
      }
    }
  }
}
