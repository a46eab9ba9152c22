import { z } from 'zod';

export const budget = z
  .strictObject({
    daily_tokens: z.int().positive().optional().describe('Input and output tokens a day, over all chats and tasks.'),
    daily_cost: z.number().positive().optional().describe('Cost a day, in the currency of `provider.price`.'),
    guest_daily_tokens: z.int().min(0).default(200_000).describe('Tokens a day for each guest.'),
  })
  .describe('Spending limits. A day starts at midnight in `agent.timezone`.');
