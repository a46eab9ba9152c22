import { dirname } from 'node:path';
import type { z } from 'zod';
import { UserError } from '../util/errors.ts';
import { createRedactor } from '../util/redact.ts';
import { plural, revealHidden } from '../util/text.ts';
import { differencesFromCiana, retiredKeys, upgradeSettings, withoutRetiredKeys } from './ciana.ts';
import { CONFIG_VERSION, type Config, type Environment } from './config.ts';
import { toRemarks, wordIssue } from './issues.ts';
import { type Layer, placeOf } from './layer.ts';
import { type Finding, prepare } from './prepare.ts';
import { deepFreeze, formatPath, merge, type Remark, type Tree } from './tree.ts';
import { overrideLayers } from './variables.ts';

const MAX_LISTED = 50;

interface Settings {
  readonly file: string;
  /** The config file, then `config.local.yaml`. */
  readonly layers: readonly Layer[];
  readonly env: Environment;
  /** Those that are known before the config is read. */
  readonly secrets: readonly string[];
}

export function mergeLayers(layers: readonly Layer[]): Tree {
  return layers.reduce<Tree>((below, { data }) => merge(below, data) as Tree, {});
}

/** The main file's version, which holds for the layers over it too. */
export function versionOf(layers: readonly Layer[]): number {
  const versions = layers.map(({ data, places }) => {
    const version = Object.hasOwn(data, 'version') ? Number(String(data.version)) : 1;
    if (version === 1 || version === CONFIG_VERSION) return version;
    const reason =
      Number.isInteger(version) && version > CONFIG_VERSION
        ? `this file is version ${version}, and this Conure reads up to ${CONFIG_VERSION}. Upgrade Conure.`
        : `expected ${CONFIG_VERSION}, or no version for a file of CianaParrot's.`;
    throw new UserError(`${places.get('version')}: version: ${reason}`, 2);
  });
  return versions[0] ?? CONFIG_VERSION;
}

/** Sorts what was found into problems and warnings. Version 1 only warns of what CianaParrot let pass. */
function judge(
  findings: readonly Finding[],
  invalid: Remark[],
  isLenient: boolean,
): Record<'problems' | 'warnings', Remark[]> {
  const problems: Remark[] = [];
  const warnings: Remark[] = [];
  const refused = new Set(invalid.map(({ path }) => formatPath(path)));
  const explained = new Set<string>();
  for (const finding of findings) {
    if (finding.kind === 'secret') continue;
    const { path } = finding;
    if (finding.kind !== 'unset') {
      (isLenient ? warnings : problems).push(finding);
      continue;
    }
    const { name, effect } = finding;
    if (refused.has(formatPath(path)) || (effect === 'hole' && !isLenient)) {
      explained.add(formatPath(path));
      problems.push({ path, text: `the variable ${name} is not set. Set it in .env or in the environment.` });
    } else if (effect !== 'absent-secret') {
      const outcome = effect === 'absent' ? 'the default applies' : 'it counts as blank';
      warnings.push({
        path,
        text: `the variable ${name} is not set, so ${outcome}. If that is meant, write \${${name}:-}.`,
      });
    }
  }
  return { problems: [...problems, ...invalid.filter(({ path }) => !explained.has(formatPath(path)))], warnings };
}

/** Merges, upgrades, expands and validates. It reads no file. Throws a UserError that lists every problem. */
export function resolveSettings(
  schema: z.ZodType,
  { file, layers: files, env, secrets: known }: Settings,
): { config: Config; secrets: string[]; warnings: string[] } {
  const isCiana = versionOf(files) === 1;
  const inFiles = mergeLayers(files);
  const overrides = overrideLayers(env, inFiles);
  const layers = [...files, ...overrides];
  const current = isCiana ? upgradeSettings(inFiles) : { ...withoutRetiredKeys(inFiles), version: CONFIG_VERSION };
  const written = mergeLayers([{ data: current, places: new Map() }, ...overrides]);

  const { value, findings } = prepare(schema, written, env, dirname(file));
  // The config is parsed once, so compiling a fast parser for it would only cost time.
  const result = schema.safeParse(value, { error: wordIssue, jitless: true });
  const { problems, warnings } = judge(findings, toRemarks(result.error?.issues ?? []), isCiana);
  const found = findings.flatMap((finding) => (finding.kind === 'secret' ? finding.value : []));
  const secrets = [...new Set([...known, ...found].map((secret) => secret.trim()))].filter(Boolean);

  const show = ({ path, text }: Remark): string =>
    revealHidden(createRedactor(secrets)(`${placeOf(layers, path) ?? file}: ${formatPath(path)}: ${text}`));
  if (problems.length > 0) {
    const lines = problems.slice(0, MAX_LISTED).map(show);
    const listed = lines.sort(new Intl.Collator('en', { numeric: true }).compare);
    if (problems.length > MAX_LISTED) listed.push(`… and ${problems.length - MAX_LISTED} more.`);
    throw new UserError([`The config has ${plural(problems.length, 'problem')}:`, ...listed].join('\n  '), 2);
  }

  const config = deepFreeze(result.data as Config);
  warnings.push(...retiredKeys(inFiles));
  if (isCiana) {
    const text = "read as version 1, CianaParrot's format, with its defaults. `conure config migrate` upgrades it.";
    warnings.unshift({ path: ['version'], text });
    warnings.push(...differencesFromCiana(config, written));
  }
  return { config, secrets, warnings: warnings.map(show) };
}
