import { basename, dirname, join } from 'node:path';
import type { Config } from '../../config/config.ts';
import { isInside } from '../../util/files.ts';
import type { CommandRequest, Verdict } from '../protocol.ts';
import { isBlockedProgram, whyBlocked } from './blocked.ts';
import { usesAgentsRepository } from './git.ts';
import {
  credentialFolders,
  expandHome,
  type HostFacts,
  mapPath,
  type Place,
  pathArguments,
  realPath,
  takesPaths,
  whyProtected,
} from './paths.ts';
import { coveringPreset, isReading, type Preset } from './presets.ts';
import { type Bridge, identify, matchRules, matchWords, type Program, STRICTNESS, wordsOfRule } from './rules.ts';
import { parseLine, type Stage } from './words.ts';
import { type Invocation, unwrap } from './wrappers.ts';

export interface Policy {
  bridges: Config['gateway']['bridges'];
  workspace: string;
  configFile: string;
  dataDir: string;
  /** Where a command starts that has nowhere else to. */
  emptyFolder: string;
}

/** A stage with its paths mapped and its program found. Nothing else is ever started. */
export interface Step extends Stage {
  file?: string;
}

export interface Ruling extends Verdict {
  steps: Step[];
  cwd?: string;
  /** Where the programs and arguments lead. An approval holds only while they lead there. */
  reached: string[];
}

interface Case extends Place {
  request: CommandRequest;
  bridge: Bridge;
  workspace: string;
  guarded: string[];
  reached: string[];
}

const MAX_STAGES = 32;
const MAX_WORDS = 10_000;

const deny = (rule: string, reason: string): Verdict => ({ action: 'deny', rule, reason });
const confirm = (rule: string, reason: string): Verdict => ({ action: 'confirm', rule, reason });

export function presetsOf(bridge: Bridge): Preset[] {
  return [...new Set(bridge.preset ? [bridge.preset, ...bridge.presets] : bridge.presets)];
}

/** What no command may touch, with links resolved. */
export function guardedPaths(policy: Policy, host: HostFacts, hidden: readonly string[] = []): string[] {
  const { configFile, dataDir, workspace } = policy;
  const own = [configFile, dataDir, ...['config.local.yaml', '.env'].map((name) => join(dirname(configFile), name))];
  const paths = [...own, ...credentialFolders(host.home), ...hidden];
  return [...new Set(paths.map((path) => realPath(path, { cwd: workspace, host })))];
}

export function isUnder(folders: readonly string[], path: string, place: Place): boolean {
  return folders.some((folder) => isInside(realPath(folder, place), path));
}

/** The folder that a command starts in, or why it may not. */
export function chooseFolder(
  request: Pick<CommandRequest, 'bridge' | 'cwd'>,
  bridge: Bridge,
  policy: Policy,
  host: HostFacts,
): string | Verdict {
  const root = { cwd: '/', host };
  const [workspace, configFolder] = [policy.workspace, dirname(policy.configFile)].map((path) => realPath(path, root));
  const usual = [
    ...bridge.allowed_cwd,
    ...bridge.allowed_paths,
    ...(workspace === configFolder ? [] : [policy.workspace]),
  ];
  const start = usual.map((folder) => realPath(folder, root)).find((folder) => host.kindOf(folder) === 'folder');
  if (!request.cwd) return start ?? realPath(policy.emptyFolder, root);
  const cwd = realPath(expandHome(mapPath(request.cwd, bridge.path_mappings), host.home), { cwd: start ?? '/', host });
  if (isUnder(bridge.allowed_cwd, cwd, root)) return cwd;
  const allowed =
    bridge.allowed_cwd.length > 0 ? `its allowed_cwd is ${bridge.allowed_cwd.join(', ')}` : 'it has no allowed_cwd';
  return deny('allowed_cwd', `cwd '${request.cwd}' not allowed for bridge '${request.bridge}': ${allowed}`);
}

/** For a first word that shows a habit from the shell, where adding it to a list would not help. */
function adviceOn(name: string): string {
  if (name === 'cd') return ': no shell runs it, so give the folder with the request instead';
  return name.includes(' ') ? ': give the program and each argument as words of their own' : '';
}

function judgeByLists(program: Program, args: readonly string[], at: Case): Verdict {
  const { bridge, request } = at;
  const preset = program.genuine ? coveringPreset(presetsOf(bridge), program.name, args, at) : undefined;
  const { action, rule } =
    matchRules(bridge, program, args, at) ??
    (preset
      ? ({ action: preset === 'read' ? 'allow' : 'confirm', rule: `preset: ${preset}` } as const)
      : { action: bridge.default_action, rule: 'default_action' });
  const outcome = { allow: 'allowed', confirm: 'needs approval', deny: 'not allowed' }[action];
  const reason = `command '${program.genuine ? program.name : program.file}' ${outcome} for bridge '${request.bridge}'`;
  const isUnlisted = action === 'deny' && rule === 'default_action';
  return { action, rule, reason: isUnlisted ? reason + adviceOn(program.name) : `${reason} (${rule})` };
}

function judgeInvocation({ words, guessed }: Invocation, at: Case): Verdict[] {
  const { bridge, request } = at;
  const [program, args] = [identify(words[0] ?? '', at), words.slice(1)];
  const paths = pathArguments(words, at);
  const refusal = `command '${program.name}' not allowed for bridge '${request.bridge}'`;
  const listed = judgeByLists(program, args, at);

  const blocked = isBlockedProgram(basename(program.real ?? '')) ?? whyBlocked(words, paths, at, at.guarded);
  if (blocked) return [deny('built-in blocked list', `${refusal}: it is always blocked (${blocked})`)];
  const entry = bridge.blocked_commands.find((command) =>
    matchWords(wordsOfRule(command, at.host.home), false, program, args, at),
  );
  if (entry) return [deny(`blocked_commands: ${entry}`, `${refusal} (blocked_commands: ${entry})`)];
  if (guessed) return [];

  at.reached.push(program.real ?? '', ...paths);
  const verdicts = [listed];
  if (request.read_only && !(program.genuine && isReading(program.name, args, at))) {
    verdicts.push(deny('read_only', `${refusal}: this call may only read, and the read preset does not cover it`));
  }
  const touched = takesPaths(words) && paths.length === 0 ? [at.cwd] : paths;
  const outside = bridge.allowed_paths.length > 0 && touched.find((path) => !isUnder(bridge.allowed_paths, path, at));
  if (outside)
    verdicts.push(confirm('allowed_paths', `${outside} is outside the allowed_paths of bridge '${request.bridge}'`));
  if (program.name === 'git' && usesAgentsRepository(args, at, at.workspace)) {
    verdicts.push(
      confirm(
        'repository in the workspace',
        "the agent can write this repository's settings, and they can make git run any program",
      ),
    );
  }
  return verdicts;
}

function judgeVariables(names: readonly string[], { bridge, request }: Case): Verdict[] {
  return names
    .filter((name) => !bridge.allowed_env.includes(name))
    .map((name) => deny('allowed_env', `variable '${name}' is not in the allowed_env of bridge '${request.bridge}'`));
}

function judgeStage({ words }: Stage, at: Case): Verdict[] {
  const { invocations, variables, opaque, tooDeep } = unwrap(words);
  if (tooDeep || invocations.length > MAX_WORDS)
    return [deny('limits', 'too many commands are wrapped in one another')];
  // Innermost first: of equally strict verdicts, the one on the command that does the work says the most.
  return [
    ...invocations.toReversed().flatMap((invocation) => judgeInvocation(invocation, at)),
    ...judgeVariables(variables, at),
    ...(opaque ? [confirm('wrapper', `what '${opaque}' would run cannot be checked beforehand`)] : []),
  ];
}

function readStages(request: CommandRequest, bridge: Bridge, home: string): Stage[] | Verdict {
  const parsed = request.cmd
    ? { stages: [{ joint: ';' as const, words: request.cmd }] }
    : parseLine(request.command ?? '', home);
  if ('problem' in parsed) return deny('shell syntax', parsed.problem);
  const { stages } = parsed;
  if (stages[1] && !bridge.allow_chaining) {
    const reason = `The shell operator ${stages[1].joint} is refused: bridge '${request.bridge}' takes one command a call (allow_chaining is off).`;
    return deny('allow_chaining', reason);
  }
  if (stages.length > MAX_STAGES || stages.flatMap(({ words }) => words).length > MAX_WORDS) {
    return deny('limits', `a call may hold at most ${MAX_STAGES} commands and ${MAX_WORDS} words`);
  }
  return stages.map(({ joint, words }) => ({ joint, words: words.map((word) => mapPath(word, bridge.path_mappings)) }));
}

/** Allow, confirm or deny, with the rule that decided. Every stage is judged, and the strictest verdict stands. */
export function judge(request: CommandRequest, policy: Policy, host: HostFacts): Ruling {
  const refuse = (verdict: Verdict): Ruling => ({ ...verdict, steps: [], reached: [] });
  const bridge = Object.hasOwn(policy.bridges, request.bridge) ? policy.bridges[request.bridge] : undefined;
  if (!bridge) {
    const known = Object.keys(policy.bridges).join(', ') || 'none';
    return refuse(deny('bridges', `unknown bridge '${request.bridge}' (available: ${known})`));
  }
  const stages = readStages(request, bridge, host.home);
  if (!Array.isArray(stages)) return refuse(stages);
  const cwd = chooseFolder(request, bridge, policy, host);
  if (typeof cwd !== 'string') return refuse(cwd);

  const place = { cwd, host };
  const hidden = (request.hide ?? []).map((path) => mapPath(path, bridge.path_mappings));
  const guarded = guardedPaths(policy, host, hidden);
  const folderProblem = whyProtected(cwd, guarded);
  if (folderProblem) return refuse(deny('built-in blocked list', `cwd not allowed: ${cwd} ${folderProblem}`));

  const at: Case = { ...place, request, bridge, guarded, workspace: realPath(policy.workspace, place), reached: [] };
  const verdict = [
    ...stages.flatMap((stage) => judgeStage(stage, at)),
    ...judgeVariables(Object.keys(request.env ?? {}), at),
  ].reduce((strictest, next) => (STRICTNESS[next.action] > STRICTNESS[strictest.action] ? next : strictest));
  const steps = stages.map((stage) => ({ ...stage, file: identify(stage.words[0] ?? '', place).file }));
  return { ...verdict, steps, cwd, reached: at.reached };
}
