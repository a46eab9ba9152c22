import { existsSync, readFileSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import type { LoadedConfig } from '../config/config.ts';
import { parseLayer } from '../config/layer.ts';
import { loadSources, readConfigSources } from '../config/load.ts';
import { mergeLayers } from '../config/resolve.ts';
import type { Source } from '../config/source.ts';
import { valueAt } from '../config/tree.ts';
import { expand } from '../config/variables.ts';
import { decodeText } from '../util/decode.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { isInside, resolveLinks } from '../util/files.ts';
import { parseJson } from '../util/json.ts';
import type { Report } from './report.ts';

/** A CianaParrot installation, which is only ever read. */
export interface Ciana {
  dir: string;
  /** Its config files; none if it has no config. */
  sources: Source[];
  loaded: LoadedConfig;
  workspace: string;
  data: string;
  tasksFile: string;
}

/** Where its container has the installation. */
const CONTAINER_ROOT = '/app';
const MAX_STATE_BYTES = 64 * 1024 * 1024;
const MAX_CUTS = 200;

export function findCiana(given: string, home: string | undefined): Ciana {
  const dir = resolveLinks(resolve(given));
  if (!['config.yaml', 'data', 'workspace'].some((name) => existsSync(join(dir, name)))) {
    throw new UserError(`${dir} has no config.yaml, data or workspace. Name CianaParrot's own folder.`, 2);
  }
  const file = join(dir, 'config.yaml');
  const sources = existsSync(file) ? readConfigSources(file) : [];
  // This shell's variables are the new installation's, and must not move the old one's folders.
  const loaded = loadSources(file, sources, { HOME: home });
  const onHost = (path: string): string =>
    resolveLinks(
      isInside(CONTAINER_ROOT, path) && !isInside(dir, path) ? join(dir, relative(CONTAINER_ROOT, path)) : path,
    );
  const written = mergeLayers(sources.map((source) => parseLayer(source.file, source.text)));
  const tasksFile = expand(String(valueAt(written, ['scheduler', 'data_file']) ?? ''), loaded.env).text;
  return {
    dir,
    sources,
    loaded,
    workspace: onHost(loaded.config.agent.workspace),
    data: onHost(loaded.config.agent.data_dir),
    tasksFile: onHost(resolve(dir, tasksFile || 'data/scheduled_tasks.json')),
  };
}

/** The whole entries of a list of objects, or of a map of numbers, whose end is missing. */
function salvage(text: string): unknown {
  const isList = text.trimStart().startsWith('[');
  let end = text.length;
  for (let cuts = 0; cuts < MAX_CUTS && end > 0; cuts++) {
    end = text.lastIndexOf(isList ? '}' : ',', end - 1);
    const value = parseJson(isList ? `${text.slice(0, end + 1)}]` : `${text.slice(0, Math.max(end, 0))}}`);
    if (value !== undefined) return value;
  }
  return undefined;
}

/** A JSON file that was rewritten in place, and so may be cut short. Undefined when there is nothing to be had. */
export function readStateFile(file: string, report: Report): unknown {
  if (!existsSync(file)) return undefined;
  try {
    const stats = statSync(file);
    if (!stats.isFile() || stats.size > MAX_STATE_BYTES) throw new Error('it is not a file of at most 64 MiB');
    const { text, encoding } = decodeText(readFileSync(file));
    if (encoding === 'windows-1252') report.notes.push(`${file} is not UTF-8, so it was read as Windows-1252.`);
    const whole = parseJson(text);
    if (whole !== undefined) return whole;
    const rest = salvage(text);
    const outcome = rest === undefined ? 'Nothing in it could be read.' : 'The entries before the damage were read.';
    report.left.push(`${file} is cut short or damaged. ${outcome}`);
    return rest;
  } catch (error) {
    report.left.push(`${file} cannot be read: ${messageOf(error)}.`);
    return undefined;
  }
}
