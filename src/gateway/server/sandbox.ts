import { execFile } from 'node:child_process';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import type { Config, Environment } from '../../config/config.ts';
import { messageOf } from '../../util/errors.ts';
import { isInside } from '../../util/files.ts';
import { oneLine } from '../../util/text.ts';
import { whyBlocked } from '../policy/blocked.ts';
import { guardedPaths, type Policy, type Ruling } from '../policy/judge.ts';
import { type HostFacts, pathArguments, realPath } from '../policy/paths.ts';
import { unwrap } from '../policy/wrappers.ts';
import type { SandboxRequest, Verdict } from '../protocol.ts';
import { readHostFacts } from './host.ts';

export type SandboxSupport = { available: true; command: string[] } | { available: false; reason: string };

const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/nix/store'];
/** What programs need of /etc. The rest of it may hold secrets. */
const SYSTEM_SETTINGS = `alternatives ld.so.cache ld.so.conf ld.so.conf.d passwd group nsswitch.conf hosts resolv.conf
  localtime ssl/certs ssl/cert.pem ssl/openssl.cnf pki/tls/certs pki/ca-trust ca-certificates fonts mime.types protocols services`
  .split(/\s+/)
  .map((name) => `/etc/${name}`);
const ISOLATION = ['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'];
const SCRATCH_BYTES = 256_000_000;

const showReadOnly = (paths: readonly string[]): string[] => paths.flatMap((path) => ['--ro-bind-try', path, path]);

function baseArguments(limitScratch: boolean): string[] {
  const size = limitScratch ? ['--size', String(SCRATCH_BYTES)] : [];
  return [
    ...ISOLATION,
    ...['--proc', '/proc', '--remount-ro', '/proc', '--dev', '/dev'],
    ...['/tmp', '/dev/shm'].flatMap((folder) => [...size, '--tmpfs', folder]),
    ...['--remount-ro', '/dev'],
    ...showReadOnly([...SYSTEM_FOLDERS, ...SYSTEM_SETTINGS]),
  ];
}

/** Tries bubblewrap for real: it is often installed where the kernel or a container does not let it work. */
export async function probeSandbox(env: Environment): Promise<SandboxSupport> {
  const program = readHostFacts(env).which('bwrap');
  if (!program) return { available: false, reason: 'bubblewrap (bwrap) is not installed' };
  let problem = '';
  // Older releases have no --size.
  for (const args of [baseArguments(true), baseArguments(false)]) {
    try {
      await promisify(execFile)(program, [...args, '/bin/sh', '-c', ':'], { env: {}, timeout: 10_000 });
      return { available: true, command: [program, ...args] };
    } catch (error) {
      problem = /^bwrap: .*/m.exec(messageOf(error))?.[0] ?? 'it failed to start';
    }
  }
  return { available: false, reason: `bubblewrap does not work here (${oneLine(problem)})` };
}

interface SandboxSetting {
  settings: Config['sandbox'];
  support: SandboxSupport;
  policy: Policy;
  host: HostFacts;
}

function bubblewrapArguments(
  request: SandboxRequest,
  workspace: string,
  { settings, policy, host }: SandboxSetting,
): string[] {
  const place = { cwd: workspace, host };
  // Node's own folder, so that skills' scripts have it wherever it was installed.
  const prefix = dirname(dirname(process.execPath));
  const node = [process.execPath, `${prefix}/lib/node_modules`];
  const extra = [...node, ...settings.read_only_paths.map((path) => realPath(path, place))];
  const visible = [workspace, ...SYSTEM_FOLDERS, ...extra];
  const hidden = (request.hide ?? []).map((path) => realPath(path, place));
  const covered = guardedPaths(policy, host, hidden)
    .filter((path) => visible.some((folder) => isInside(folder, path)))
    // A guarded file that is missing from the workspace is covered too, or the script could be the one to create it.
    .filter((path) => host.kindOf(path) || isInside(workspace, path));
  return [
    ...(request.network ? ['--share-net'] : []),
    ...showReadOnly(extra),
    ...['--bind', workspace, workspace],
    ...covered.flatMap((path) =>
      host.kindOf(path) === 'folder' ? ['--tmpfs', path, '--remount-ro', path] : ['--ro-bind', '/dev/null', path],
    ),
    ...['--remount-ro', '/', '--chdir', workspace, '--setenv', 'HOME', '/tmp'],
    ...[
      '--setenv',
      'PATH',
      [
        ...new Set([dirname(process.execPath), ...settings.read_only_paths.map((path) => `${path}/bin`)]),
        '/usr/local/bin:/usr/bin:/bin',
      ].join(':'),
    ],
  ];
}

function judgeUnconfined(request: SandboxRequest, why: string, cwd: string, { policy, host }: SandboxSetting): Verdict {
  const rule = 'no sandbox';
  if (request.hide?.length)
    return { action: 'deny', rule, reason: `${why}, so scripts run only from the owner's private chat` };
  const [place, guarded] = [{ cwd, host }, guardedPaths(policy, host)];
  for (const { words } of unwrap(['sh', '-c', request.script]).invocations.slice(1)) {
    const blocked = whyBlocked(words, pathArguments(words, place), place, guarded);
    if (blocked)
      return { action: 'deny', rule: 'built-in blocked list', reason: `this is always blocked (${blocked})` };
  }
  return {
    action: 'confirm',
    rule,
    reason: `${why}, so this would run with full access to your files and the network`,
  };
}

/** Decides on a script, and gives the command that confines it. */
export function judgeScript(request: SandboxRequest, setting: SandboxSetting): Ruling {
  const { settings, support, policy, host } = setting;
  const cwd = realPath(policy.workspace, { cwd: '/', host });
  const shell = [['/bin/bash', '/usr/bin/bash'].find(host.kindOf) ?? '/bin/sh', '-c', request.script];
  const words = support.available
    ? [...support.command, ...bubblewrapArguments(request, cwd, setting), '--', ...shell]
    : shell;
  const plan = { steps: [{ joint: ';' as const, words, file: words[0] }], cwd, reached: [] };
  if (request.network && settings.network === 'deny') {
    return {
      ...plan,
      action: 'deny',
      rule: 'sandbox.network',
      reason: 'the sandbox has no network (sandbox.network is deny)',
    };
  }
  if (!support.available) return { ...judgeUnconfined(request, support.reason, cwd, setting), ...plan };
  return request.network
    ? {
        ...plan,
        action: settings.network,
        rule: 'sandbox.network',
        reason: "it runs in the sandbox, with access to the network and this machine's local services",
      }
    : { ...plan, action: 'allow', rule: 'sandbox', reason: 'it runs in the sandbox' };
}
