import { z } from 'zod';

export const skills = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether skills are loaded.'),
    env: z.array(z.string().min(1)).default([]).describe('Variables that a skill which requires them may be given.'),
  })
  .describe("Skills in the workspace's `skills` folder.");
