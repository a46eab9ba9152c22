import { z } from 'zod';
import { provider } from './provider.ts';

export const modelRouter = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether the tiers take the place of `provider`.'),
    default_tier: z.string().default('standard').describe('The tier that answers unless another is chosen.'),
    summary_tier: z.string().optional().describe("The tier that summarises long chats. Default: the chat's own."),
    tiers: z.record(z.string(), provider).default({}).describe('Name to `provider` keys; nothing is inherited.'),
  })
  .superRefine((router, context) => {
    for (const key of ['default_tier', 'summary_tier'] as const) {
      const tier = router[key];
      if (!router.enabled || tier === undefined || Object.hasOwn(router.tiers, tier)) continue;
      const known = Object.keys(router.tiers).join(', ') || 'none yet';
      context.addIssue({ code: 'custom', path: [key], message: `"${tier}" is no tier; name one of: ${known}` });
    }
  })
  .describe('Several models, chosen by conversation, turn or task.');
