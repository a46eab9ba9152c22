import { z } from 'zod';
import { httpUrl, path, port, seconds, secret } from '../fields.ts';

function isRegex(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}

const action = z.enum(['allow', 'confirm', 'deny']);
const preset = z.enum(['read', 'write', 'system']);
const names = z.array(z.string().trim().min(1)).default([]);
const paths = z.array(path()).default([]);

/** A deny rule such as `git push *` would look right and never match. */
const leadingWords = z
  .string()
  .trim()
  .min(1)
  .refine((words) => !/(^|[ :])\*$/.test(words), 'leave out the *: leading words match whatever follows them');

const rule = z
  .strictObject({
    command: leadingWords.optional().describe('Leading words, such as `git push`.'),
    regex: z
      .string()
      .refine(isRegex, 'expected a regular expression')
      .optional()
      .describe('A pattern, searched for in the words joined by spaces.'),
    action: action.describe('What happens to a command that matches.'),
  })
  .refine(({ command, regex }) => (command === undefined) !== (regex === undefined), 'give either command or regex');

const bridge = z
  .strictObject({
    description: z.string().max(200).optional().describe('What the model is told that the bridge is for.'),
    allowed_commands: names.describe('Programs that may run, by name or full path.'),
    rules: z.array(rule).default([]).describe('The most specific rule wins; a tie goes to the stricter.'),
    preset: preset.optional().describe('A built-in list: `read` is allowed; `write` and `system` ask first.'),
    presets: z.array(preset).default([]).describe('Several built-in lists.'),
    default_action: action.default('deny').describe('What happens to a command that nothing else covers.'),
    blocked_commands: z
      .array(leadingWords)
      .default([])
      .describe('Programs or leading words to add to the built-in blocked list.'),
    allowed_cwd: paths.describe('Folders that a command may start in.'),
    allowed_paths: paths.describe('Folders that path arguments may lead to without a person being asked.'),
    path_mappings: z
      .record(z.string().min(1), path())
      .default({})
      .describe("A client's folders (in a container or WSL), each with the host's folder that it stands for."),
    allowed_env: names.describe("Variables that a request's `env` may set."),
    env_passthrough: names.describe("The gateway's own variables that commands get, beside PATH, HOME and the like."),
    allow_chaining: z.boolean().default(false).describe('Whether `|`, `&&`, `||` and `;` may join commands.'),
    allow_stdin: z.boolean().default(false).describe('Whether a background run may be sent standard input.'),
    max_timeout: seconds(604_800).optional().describe('Seconds that any run gets at most, also one that asks for 0.'),
    max_output: z
      .int()
      .min(1)
      .max(64_000_000)
      .default(1_000_000)
      .describe('Bytes of stdout, and of stderr, in an answer.'),
  })
  .refine(({ preset, presets, allowed_paths }) => allowed_paths.length > 0 || (!preset && presets.length === 0), {
    path: ['allowed_paths'],
    message: 'a preset needs allowed_paths: list the folders that its commands may touch',
  });

export const gateway = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether the agent may run host commands.'),
    url: httpUrl().optional().describe('A gateway that runs elsewhere. Default: Conure starts its own.'),
    token: secret('What a client must show.'),
    approver_token: secret('What a client must show to approve a command.'),
    host: z.string().default('127.0.0.1').describe('Interface that `conure gateway` listens on.'),
    port: port().default(9842).describe('Port that `conure gateway` listens on.'),
    allowed_hosts: z
      .array(z.string().regex(/^([\w.-]+|\[[\da-fA-F:]+\])(:\d+)?$/, 'expected a host name, such as mcp.example.com'))
      .default([])
      .describe('Names beside localhost that `/mcp` accepts as Host and Origin, for a tunnel or proxy.'),
    default_bridge: z.string().min(1).optional().describe('The bridge of an MCP call that names none.'),
    elicitation: z.boolean().default(true).describe("Whether an MCP client's own user may approve its commands."),
    default_timeout: z.number().min(0).default(30).describe('Seconds that a command gets when the call names none.'),
    max_concurrent: z.int().min(1).max(1000).default(32).describe('Commands that run at once. One more gets a 429.'),
    max_log_bytes: z.int().min(1000).default(64_000_000).describe("Size limit of one run's log in `executions/`."),
    max_total_log_bytes: z.int().min(1000).default(512_000_000).describe('Past this, the oldest logs are removed.'),
    max_log_days: z.number().positive().max(3650).default(7).describe("Days that a run's log is kept."),
    plugins: paths.describe("Modules that are told of each run's start, output and end, and of file changes."),
    bridges: z.record(z.string(), bridge).default({}).describe('Named sets of commands, each with its own policy.'),
  })
  .refine(({ token, approver_token }) => token === undefined || token !== approver_token, {
    path: ['approver_token'],
    message: 'must differ from gateway.token, or every client could approve its own commands',
  })
  .describe('Host commands and what may run.');
