import type { Config, Environment } from '../../config/config.ts';

export interface Requirements {
  bridges: string[];
  env: string[];
  bins: string[];
  /** One of these is enough. */
  anyBins: string[];
  /** Dotted config keys that must be on. */
  config: string[];
  os: string[];
  /** Waives all but `bridges` and `os`. */
  always: boolean;
}

export interface Host {
  config: Config;
  env: Environment;
  platform: string;
  hasProgram(name: string): boolean;
}

const PLATFORM_NAMES: Readonly<Record<string, string>> = { macos: 'darwin', windows: 'win32' };

function isOn(config: Config, key: string): boolean {
  const step = (value: unknown, part: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, part) ? Reflect.get(value, part) : undefined;
  return Boolean(key.split('.').reduce(step, config));
}

/** Each requirement that does not hold, with its cure. */
export function unmet(requires: Requirements, { config, env, platform, hasProgram }: Host): string[] {
  const { enabled, bridges } = config.gateway;
  const problems: string[] = [];
  const systems = requires.os.map((name) => PLATFORM_NAMES[name.toLowerCase()] ?? name.toLowerCase());
  if (systems.length > 0 && !systems.includes(platform))
    problems.push(`runs only on ${systems.join(' or ')}, and this is ${platform}`);
  for (const name of requires.bridges) {
    if (!Object.hasOwn(bridges, name)) problems.push(`needs the bridge ${name} (add it to gateway.bridges)`);
    else if (!enabled) problems.push(`needs the bridge ${name} (set gateway.enabled)`);
  }
  if (requires.always) return problems;

  // A bridge's programs may be on another machine, where the gateway runs.
  const bridged = enabled ? Object.values(bridges).flatMap((bridge) => bridge.allowed_commands) : [];
  const canRun = (name: string): boolean =>
    (config.gateway.url !== undefined && bridged.includes(name)) || hasProgram(name);
  for (const name of requires.env) {
    if (typeof env[name] !== 'string' || !env[name].trim())
      problems.push(`needs the variable ${name} (set it in .env, then restart)`);
  }
  for (const name of requires.bins) if (!canRun(name)) problems.push(`needs the program ${name} (install it)`);
  if (requires.anyBins.length > 0 && !requires.anyBins.some(canRun)) {
    problems.push(`needs one of the programs ${requires.anyBins.join(', ')} (install one)`);
  }
  for (const key of requires.config) if (!isOn(config, key)) problems.push(`needs the setting ${key} to be on`);
  return problems;
}

/** All that a skill asks for, met or not. */
export function describeRequirements({ bridges, env, bins, anyBins, config, os }: Requirements): string {
  const kinds = {
    bridges,
    variables: env,
    programs: bins,
    'one of the programs': anyBins,
    settings: config,
    systems: os,
  };
  const parts = Object.entries(kinds).flatMap(([kind, names]) =>
    names.length > 0 ? `${kind}: ${names.join(', ')}` : [],
  );
  return parts.join('; ') || 'nothing';
}
