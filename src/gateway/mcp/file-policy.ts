import { basename, dirname, join } from 'node:path';
import { guardedPaths, isUnder, type Policy, presetsOf } from '../policy/judge.ts';
import { expandHome, type HostFacts, mapPath, realPath, whyProtected } from '../policy/paths.ts';
import { type Bridge, matchRules, matchWords, wordsOfRule } from '../policy/rules.ts';
import type { Verdict } from '../protocol.ts';

interface FileRequest {
  name: string;
  bridge: Bridge;
  operation: string;
  writes: boolean;
  path: string;
  cwd: string;
  /** More paths to protect. */
  hide: readonly string[];
}

/** Rules see a file operation as the command `manage_file OPERATION PATH`. */
const PROGRAM = { name: 'manage_file', genuine: true };

/** Git takes any folder with a HEAD file for a repository, and runs the programs that its settings name. */
function steersGit(file: string, host: HostFacts): boolean {
  const isSetting = /\/(\.git|\.gitconfig|\.config\/git)(\/|$)/i.test(file);
  const head = join(dirname(file), 'HEAD');
  const hasHead = host.kindOf(head) === 'file' || host.readLink(head) !== undefined;
  return isSetting || hasHead || basename(file).toUpperCase() === 'HEAD';
}

/** Where a path leads, and whether the operation may be done there. */
export function judgeFile(request: FileRequest, policy: Policy, host: HostFacts): Verdict & { file: string } {
  const { name, bridge, operation, writes } = request;
  const place = { cwd: request.cwd, host };
  const file = realPath(expandHome(mapPath(request.path, bridge.path_mappings), host.home), place);
  const deny = (rule: string, reason: string): Verdict & { file: string } => ({ action: 'deny', rule, reason, file });

  if (!isUnder(bridge.allowed_paths, file, place)) {
    const allowed = bridge.allowed_paths.join(', ') || 'it is empty';
    return deny('allowed_paths', `${file} is outside gateway.bridges.${name}.allowed_paths (${allowed})`);
  }
  const problem = whyProtected(file, guardedPaths(policy, host, request.hide));
  if (problem) return deny('built-in blocked list', `${file} ${problem}, so it is always blocked`);

  const [args, subject] = [[operation, file], `'manage_file ${operation}'`];
  const blocked = bridge.blocked_commands.find((entry) =>
    matchWords(wordsOfRule(entry, host.home), false, PROGRAM, args, place),
  );
  const byPreset = presetsOf(bridge).includes('write')
    ? ({ action: 'confirm', rule: 'preset: write' } as const)
    : { action: bridge.default_action, rule: 'default_action' };
  const { action, rule } = blocked
    ? ({ action: 'deny', rule: `blocked_commands: ${blocked}` } as const)
    : (matchRules(bridge, PROGRAM, args, place) ??
      (writes ? byPreset : ({ action: 'allow', rule: 'allowed_paths' } as const)));

  if (action === 'deny') {
    const fix = `. To allow it, add {command: manage_file, action: allow} to gateway.bridges.${name}.rules, or write to its presets`;
    return deny(rule, `${subject} not allowed for bridge '${name}' (${rule})${rule === 'default_action' ? fix : ''}`);
  }
  if (writes && steersGit(file, host))
    return { action: 'confirm', rule: "git's settings", reason: `${file} can make git run any program`, file };
  const outcome = action === 'allow' ? 'allowed' : 'needs approval';
  return { action, rule, reason: `${subject} ${outcome} for bridge '${name}' (${rule})`, file };
}
