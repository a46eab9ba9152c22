import { z } from 'zod';

export const skills = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether skills are loaded.'),
    env: z.array(z.string().min(1)).default([]).describe('Variables that a skill which requires them may be given.'),
    max_catalogue_bytes: z
      .int()
      .min(500)
      .max(1_000_000)
      .default(8000)
      .describe('Size limit of the list of skills in the prompt; the model can search the rest.'),
  })
  .describe("Skills in the workspace's `skills` folder.");
