import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { backUp } from '../schema/backup.ts';
import { encodeText } from '../util/decode.ts';
import { UserError } from '../util/errors.ts';
import { resolveLinks, writeAtomically } from '../util/files.ts';
import { impliedSettings, retiredKeys, upgradeSettings, withoutRetiredKeys } from './ciana.ts';
import { CONFIG_VERSION, configSchema, type Environment } from './config.ts';
import { commentOut, setValue } from './edit-yaml.ts';
import { type Layer, parseLayer } from './layer.ts';
import { prepare } from './prepare.ts';
import { mergeLayers, versionOf } from './resolve.ts';
import type { Source } from './source.ts';
import { hasKey, type KeyPath, valueAt } from './tree.ts';

const layersOf = (sources: readonly Source[]): Layer[] => sources.map(({ file, text }) => parseLayer(file, text));

/** Whether a layer sets `path`, or a map around it, to nothing, which would undo a value in the layer below. */
function blanks({ data }: Layer, path: KeyPath): boolean {
  return hasKey(data, path) || path.some((_, index) => valueAt(data, path.slice(0, index + 1)) === null);
}

/**
 * The config file and its local file (as from `readConfigSources`) with their texts upgraded to the newest version.
 * Comments, order and `${VAR}` references stay; a text that needs nothing comes back the same. It writes no file.
 */
export function upgradeSources(sources: readonly Source[], env: Environment): Source[] {
  const layers = layersOf(sources);
  const written = mergeLayers(layers);
  const isCiana = versionOf(layers) === 1;
  const dir = dirname(sources[0]?.file ?? '.');
  const wanted = prepare(configSchema, isCiana ? upgradeSettings(written) : withoutRetiredKeys(written), env, dir);
  // Version 1 ignored unknown keys, which version 2 would refuse. Some show only in one file, some only once merged.
  const unknown = (isCiana ? [written, ...layers.map(({ data }) => data)] : [])
    .flatMap((tree) => prepare(configSchema, tree, env, dir).findings)
    .flatMap((finding) => (finding.kind === 'unknown-key' ? [finding.path] : []));
  const settings = isCiana ? impliedSettings(written) : [];

  const upgraded = sources.map((source, index) => {
    const layer = layers[index] as Layer;
    const own = settings.filter(
      ({ path }) =>
        Math.max(
          0,
          layers.findLastIndex((other) => blanks(other, path)),
        ) === index,
    );
    if (isCiana && (index === 0 || hasKey(layer.data, ['version'])))
      own.push({ path: ['version'], value: CONFIG_VERSION });
    const extended = own.reduce((text, { path, value }) => setValue(text, path, value), source.text);
    const idle = [...retiredKeys(layer.data).map(({ path }) => path), ...unknown];
    return { ...source, text: idle.reduce(commentOut, extended) };
  });

  let isFaithful = false;
  try {
    isFaithful = isDeepStrictEqual(
      prepare(configSchema, withoutRetiredKeys(mergeLayers(layersOf(upgraded))), env, dir).value,
      wanted.value,
    );
  } catch {
    // An alias has lost its anchor.
  }
  if (isFaithful) return upgraded;
  throw new UserError(
    `${sources[0]?.file} cannot be upgraded without changing its meaning, so nothing was written. ` +
      'Write out any aliases (*name) and any section that the local file sets to null, or keep it: it still loads.',
    2,
  );
}

/** Backs up each file, then replaces it atomically, in the encoding that it had. Returns the backups' paths. */
export async function saveSources(sources: readonly Source[]): Promise<string[]> {
  const backups: string[] = [];
  for (const { file } of sources) backups.push(await backUp(file));
  // The main file holds the version, so it goes last: a crash in between leaves a config that still loads.
  for (const source of sources.toReversed())
    await writeAtomically(resolveLinks(source.file), encodeText(source.text, source));
  return backups;
}
