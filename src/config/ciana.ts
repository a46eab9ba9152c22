import { isRecord } from '../util/json.ts';
import type { Config } from './config.ts';
import { toBoolean } from './prepare.ts';
import { hasKey, type KeyPath, merge, nest, type Remark, type Tree, valueAt, without } from './tree.ts';

// Version 1 is CianaParrot's format. Its keys kept their names, so an upgrade only writes out the defaults that
// changed and takes away the keys that no longer do anything.

interface Setting {
  readonly path: readonly string[];
  readonly value: string | number | boolean;
}

const RETIRED: readonly Remark[] = [
  { path: ['avatar'], text: 'ignored, with no replacement: Conure has no avatar.' },
  {
    path: ['scheduler', 'poll_interval'],
    text: 'ignored: tasks run when they are due. To limit how often one may run, use scheduler.min_interval.',
  },
  {
    path: ['scheduler', 'data_file'],
    text: 'ignored: tasks are kept in the database in agent.data_dir. `conure import ciana` reads the old file.',
  },
  { path: ['skills', 'directory'], text: 'ignored: skills are read from the skills folder of agent.workspace.' },
];

export function retiredKeys(written: Tree): Remark[] {
  return RETIRED.filter(({ path }) => hasKey(written, path));
}

export function withoutRetiredKeys(written: Tree): Tree {
  return retiredKeys(written).reduce((rest, { path }) => without(rest, path), written);
}

/** The settings that a version 1 config needs to mean the same as version 2. */
export function impliedSettings(written: Tree): Setting[] {
  const at = (key: string): unknown => valueAt(written, key.split('.'));
  const users = at('channels.telegram.allowed_users') ?? [];
  const implied: Record<string, Setting['value'] | undefined> = {
    'provider.name': 'anthropic',
    'provider.model': (at('provider.name') ?? 'anthropic') === 'anthropic' ? 'claude-sonnet-4-6' : undefined,
    'channels.telegram.enabled': false,
    'channels.telegram.trigger': '@Ciana',
    // With an allowlist, CianaParrot never let a stranger ask for access.
    'channels.telegram.unknown_users': Array.isArray(users) && users.length === 0 ? undefined : 'ignore',
    'claude_code.state_file': toBoolean(String(at('claude_code.enabled'))) ? 'data/cc_user_states.json' : undefined,
  };
  return Object.entries(implied).flatMap(([key, value]) => {
    const path = key.split('.');
    // A section of the wrong kind stays as it is, to be reported.
    const fits = path.slice(1).every((_, index) => isRecord(valueAt(written, path.slice(0, index + 1)) ?? {}));
    return value !== undefined && fits && (at(key) ?? null) === null ? [{ path, value }] : [];
  });
}

/** Version 1 settings as version 2. */
export function upgradeSettings(written: Tree): Tree {
  const settings = [...impliedSettings(written), { path: ['version'], value: 2 }];
  return settings.reduce(
    (tree, { path, value }) => merge(tree, nest(path, value)) as Tree,
    withoutRetiredKeys(written),
  );
}

/** Each way in which Conure will act differently on this version 1 config. */
export function differencesFromCiana(config: Config, written: Tree): Remark[] {
  const { gateway, claude_code: claudeCode } = config;
  const { telegram } = config.channels;
  const hasBridges = gateway.enabled && Object.keys(gateway.bridges).length > 0;
  const isForDocker = (url?: string): boolean => url?.includes('//host.docker.internal') ?? false;
  const dockerAdvice =
    'host.docker.internal is known only inside a container. Outside one, remove this key to use the built-in gateway.';
  const cases: [applies: boolean, path: KeyPath, text: string][] = [
    [
      telegram.enabled && telegram.allowed_users.length === 0 && telegram.unknown_users === 'pair',
      ['channels', 'telegram', 'allowed_users'],
      'an empty list admitted everyone; now it admits nobody until you pair. ' +
        'To admit everyone as a guest, set channels.telegram.unknown_users: allow.',
    ],
    [
      telegram.enabled,
      ['channels', 'telegram', 'trigger'],
      'matches only as a whole word now, not as the start of a longer one.',
    ],
    [
      gateway.enabled && !hasKey(written, ['gateway', 'host']),
      ['gateway', 'host'],
      'the gateway listened on every interface; now on 127.0.0.1 only. Set this key if a container on Linux calls it.',
    ],
    [
      hasBridges,
      ['gateway', 'bridges'],
      "commands inherited every variable; now they get a short list. Name more in a bridge's env_passthrough.",
    ],
    [
      hasBridges,
      ['gateway', 'bridges'],
      "a name in allowed_commands passes only for the program on the gateway's PATH. List any other by its full path.",
    ],
    [gateway.enabled && isForDocker(gateway.url), ['gateway', 'url'], dockerAdvice],
    [claudeCode.enabled && isForDocker(claudeCode.bridge_url), ['claude_code', 'bridge_url'], dockerAdvice],
    [
      claudeCode.enabled && claudeCode.projects_dir.startsWith('/app/'),
      ['claude_code', 'projects_dir'],
      "this is a folder of CianaParrot's container. Outside it, remove this key to use ~/.claude/projects.",
    ],
    [
      claudeCode.enabled && claudeCode.permission_mode === 'bypassPermissions',
      ['claude_code', 'permission_mode'],
      'bypassPermissions lets Claude Code run any command unasked, outside the policy of the gateway. ' +
        'Remove this key to get its own checks back.',
    ],
    [
      true,
      ['agent', 'data_dir'],
      'counters, tasks and history are kept in one database now. The JSON files are read, never written, and ' +
        'checkpoints.db is not used. `conure import ciana DIR` brings over tasks and conversations.',
    ],
  ];
  return cases.filter(([applies]) => applies).map(([, path, text]) => ({ path, text }));
}
