import { execFileSync } from 'node:child_process';
import { accessSync, constants, lstatSync, readlinkSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, isAbsolute, join } from 'node:path';
import type { Config, Environment } from '../../config/config.ts';
import { expandHome, type HostFacts } from '../policy/paths.ts';

const ALWAYS_PASSED = /^(PATH|HOME|USER|LANG|LC_\w+|TZ)$/;

function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** Relative entries are dropped: they would find programs in whatever folder a command starts in. */
function searchPath(env: Environment): string[] {
  return (env.PATH ?? '/usr/local/bin:/usr/bin:/bin').split(delimiter).filter(isAbsolute);
}

export function readHostFacts(env: Environment): HostFacts {
  const kindOf = (path: string): 'file' | 'folder' | undefined => {
    const stats = attempt(() => statSync(path, { throwIfNoEntry: false }));
    return stats && (stats.isDirectory() ? 'folder' : 'file');
  };
  const canRun = (file: string): boolean =>
    kindOf(file) === 'file' && attempt(() => accessSync(file, constants.X_OK) ?? true) === true;
  return {
    home: env.HOME || homedir(),
    kindOf,
    readLink: (path) =>
      attempt(() => (lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? readlinkSync(path) : undefined)),
    hasSubmodule(repository, folder) {
      const args = ['--literal-pathspecs', '-c', 'core.fsmonitor=', 'ls-files', '--stage', '--', folder];
      const options = { cwd: repository, env: cleanEnvironment(env), timeout: 5000, maxBuffer: 64_000_000 };
      const index = attempt(() => execFileSync('git', args, { ...options, encoding: 'latin1', stdio: 'pipe' }));
      return index === undefined || /^160000 /m.test(index);
    },
    which: (name) =>
      searchPath(env)
        .map((folder) => join(folder, name))
        .find(canRun),
  };
}

/** For one decision, which asks after the same few folders many times and should see one state of them. */
export function remembering(host: HostFacts): HostFacts {
  function once<Fact>(look: (path: string) => Fact): (path: string) => Fact {
    const known = new Map<string, Fact>();
    return (path) => (known.has(path) ? known : known.set(path, look(path))).get(path) as Fact;
  }
  return { ...host, kindOf: once(host.kindOf), readLink: once(host.readLink), which: once(host.which) };
}

/** The few variables that every command gets, and those that `passthrough` names. */
export function cleanEnvironment(env: Environment, passthrough: readonly string[] = []): Record<string, string> {
  const kept = Object.entries(env).filter(
    ([name, value]) => value !== undefined && (ALWAYS_PASSED.test(name) || passthrough.includes(name)),
  );
  return { ...Object.fromEntries(kept), PATH: searchPath(env).join(delimiter) };
}

/** The programs that each bridge names, with the file that would run, if there is one. */
export function findBridgePrograms(
  bridges: Config['gateway']['bridges'],
  env: Environment,
): { bridge: string; program: string; file?: string }[] {
  const host = readHostFacts(env);
  return Object.entries(bridges).flatMap(([bridge, { allowed_commands, rules }]) => {
    const ruled = rules.flatMap(({ command, action }) => (command && action !== 'deny' ? [command] : []));
    const programs = [...allowed_commands, ...ruled].map((entry) => expandHome(entry, host.home));
    return [
      ...new Set(
        programs.map((entry) => (host.kindOf(entry) && isAbsolute(entry) ? entry : entry.replace(/\s.*/s, ''))),
      ),
    ].map((program) => ({
      bridge,
      program,
      file: isAbsolute(program) ? host.kindOf(program) && program : host.which(program),
    }));
  });
}
