import { z } from 'zod';
import { httpUrl, port, secret } from '../fields.ts';

const telegram = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether to serve Telegram when there is a token.'),
    token: secret('The bot token from BotFather.'),
    trigger: z.string().min(1).max(64).default('@Conure').describe('The word that a group message must begin with.'),
    allowed_users: z
      .array(z.union([z.int(), z.string().min(1)]).transform(String))
      .default([])
      .describe('The owners, by numeric user id. With none, the console prints a pairing code.'),
    unknown_users: z
      .enum(['pair', 'ignore', 'allow'])
      .default('pair')
      .describe('For a stranger: ask the owners, say nothing, or admit as a guest.'),
    api_root: httpUrl().default('https://api.telegram.org').describe('A self-hosted Bot API server, also for files.'),
    max_sends_per_second: z
      .number()
      .min(0)
      .max(1000)
      .default(30)
      .describe('Most messages a second over all chats; 0 turns all pacing off.'),
    webhook: z
      .strictObject({
        url: httpUrl().describe('The public address that Telegram posts to.'),
        host: z.string().min(1).default('127.0.0.1').describe('Interface to listen on.'),
        port: port().default(8443).describe('Port to listen on.'),
        secret: z
          .string()
          .regex(/^[\w-]{1,256}$/, 'must be 1 to 256 letters, digits, "_" or "-"')
          .optional()
          .meta({
            description: 'Sent back by Telegram with each update. Default: derived from the token.',
            secret: true,
          }),
      })
      .optional()
      .describe('Receive by webhook instead of polling.'),
  })
  .describe('The Telegram bot.');

export const channels = z.strictObject({ telegram: telegram.prefault({}) }).describe('Where people talk to Conure.');
