import { z } from 'zod';
import { presetsOf } from '../policy/judge.ts';
import { text } from '../server/requests.ts';
import { chooseBridge } from './directories.ts';
import { bridgeField, defineTool, READS } from './tool.ts';

const place = z.object({ bridge: z.string(), cwd: z.string() });
const names = z.array(z.string());

const permissions = z.object({
  name: z.string(),
  description: z.string().optional(),
  presets: names.describe('read: reading commands run. write, system: such commands ask a person.'),
  allowed_commands: names,
  rules: z.array(z.object({ command: z.string().optional(), regex: z.string().optional(), action: z.string() })),
  default_action: z.string(),
  blocked_commands: names,
  allowed_cwd: names,
  allowed_paths: names,
  allowed_env: names,
  allow_chaining: z.boolean(),
  allow_stdin: z.boolean(),
  max_timeout: z.number().optional(),
});

export const bridgeTools = [
  defineTool({
    name: 'change_directory',
    title: 'Change the current directory',
    description: "Sets where a bridge's later commands and relative paths start. It must lie under its allowed_cwd.",
    input: z.strictObject({
      path: text.max(4096).optional().describe('Absolute, or from the current directory. Default: back to the start.'),
      bridge: bridgeField,
    }),
    output: place,
    annotations: { readOnlyHint: false, destructiveHint: false, openWorldHint: false },
    run: async ({ bridge, path }, { directories }) => ({ fields: directories.change(bridge, path) }),
  }),
  defineTool({
    name: 'get_current_directory',
    title: 'Show the current directory',
    description: "Gives the folder where a bridge's commands and relative paths start.",
    input: z.strictObject({ bridge: bridgeField }),
    output: place,
    annotations: READS,
    run: async ({ bridge }, { directories }) => ({ fields: directories.current(bridge) }),
  }),
  defineTool({
    name: 'get_permissions',
    title: 'Show what is allowed',
    description: 'Lists the bridges, with the commands and folders that each allows. Only their owner can change them.',
    input: z.strictObject({ bridge: text.max(200).optional().describe('Default: all.') }),
    output: z.object({
      default_bridge: z.string().optional(),
      default_timeout: z.number(),
      bridges: z.array(permissions),
    }),
    annotations: READS,
    async run({ bridge: named }, { gateway }) {
      const { default_bridge, default_timeout } = gateway.runtime.config.gateway;
      const bridges = (named === undefined ? Object.keys(gateway.policy.bridges) : [named])
        .map((name) => chooseBridge(gateway, name))
        .map(({ name, bridge }) => permissions.parse({ ...bridge, name, presets: presetsOf(bridge) }));
      return { fields: { default_bridge, default_timeout, bridges } };
    },
  }),
];
