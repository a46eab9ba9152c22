import { z } from 'zod';
import { httpUrl, path, port, secret } from '../fields.ts';

const bridge = z.strictObject({
  allowed_commands: z.array(z.string().min(1)).default([]).describe('Programs that may run.'),
  allowed_cwd: z.array(path()).default([]).describe('Folders that a command may start in.'),
});

export const gateway = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether the agent may run host commands.'),
    url: httpUrl().optional().describe('A gateway that runs elsewhere. Default: Conure starts its own.'),
    token: secret('What a client must show.'),
    approver_token: secret('What a client must show to approve a command.'),
    host: z.string().default('127.0.0.1').describe('Interface that `conure gateway` listens on.'),
    port: port().default(9842).describe('Port that `conure gateway` listens on.'),
    default_timeout: z.number().min(0).default(30).describe('Seconds that a command gets when the call names none.'),
    bridges: z.record(z.string(), bridge).default({}).describe('Named sets of commands, each with its own policy.'),
  })
  .describe('Host commands and what may run.');
