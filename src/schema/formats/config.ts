import { z } from 'zod';
import { upgradeSettings } from '../../config/ciana.ts';
import { configSchema } from '../../config/config.ts';
import { isRecord } from '../../util/json.ts';
import { defineFormat } from '../format.ts';

// The config as a format, for records whose variables are already expanded. Files go through the loader, which takes
// the same step but also knows lines, variables and the local file.

const text = (fallback: string): z.ZodDefault<z.ZodString> => z.string().default(fallback);
const flag = (fallback: boolean): z.ZodDefault<z.ZodBoolean> => z.boolean().default(fallback);
const count = (fallback: number): z.ZodDefault<z.ZodInt> => z.int().min(0).default(fallback);
const section = (shape: z.ZodRawShape): z.ZodType => z.object(shape).prefault({});
const blank = z.string().nullish();
const words = z.array(z.string()).default([]);

const tuning = {
  api_key: blank,
  base_url: blank,
  temperature: z.number().min(0).max(2).nullish(),
  max_tokens: z.int().nullish(),
};

const cianaConfig = z
  .object({
    version: z.literal(1).optional(),
    agent: section({ workspace: text('./workspace'), data_dir: text('./data'), max_tool_iterations: count(20) }),
    provider: section({ name: text('anthropic'), model: text('claude-sonnet-4-6'), ...tuning }),
    model_router: section({
      enabled: flag(false),
      default_tier: text('standard'),
      tiers: z.record(z.string(), z.object({ name: z.string(), model: z.string(), ...tuning })).default({}),
    }),
    channels: section({
      telegram: section({
        enabled: flag(false),
        token: text(''),
        trigger: text('@Ciana'),
        allowed_users: z.array(z.union([z.int(), z.string()])).default([]),
      }),
    }),
    gateway: section({
      enabled: flag(false),
      url: blank,
      token: blank,
      port: count(9842),
      default_timeout: count(30),
      bridges: z.record(z.string(), z.object({ allowed_commands: words, allowed_cwd: words })).default({}),
    }),
    skills: section({ enabled: flag(true), directory: text('skills') }),
    scheduler: section({
      enabled: flag(false),
      poll_interval: count(60),
      data_file: text('./data/scheduled_tasks.json'),
    }),
    web: section({ brave_api_key: blank, fetch_timeout: count(30) }),
    transcription: section({
      enabled: flag(false),
      provider: z.enum(['groq', 'openai']).default('groq'),
      model: text('whisper-large-v3-turbo'),
      api_key: blank,
      base_url: blank,
      timeout: count(30),
    }),
    mcp_servers: z.record(z.string(), z.record(z.string(), z.unknown())).default({}),
    claude_code: section({
      enabled: flag(false),
      bridge_url: blank,
      bridge_token: blank,
      projects_dir: text('~/.claude/projects'),
      permission_mode: blank,
      timeout: count(0),
      claude_path: text('claude'),
      state_file: text('data/cc_user_states.json'),
    }),
    avatar: section({ enabled: flag(false), tier: text('lite') }),
    logging: section({ level: text('INFO') }),
  })
  .describe("CianaParrot's config.yaml.");

function withoutBlanks(value: unknown): unknown {
  if (!isRecord(value)) return value;
  const given = Object.entries(value).filter(([, child]) => child !== null && child !== '');
  return Object.fromEntries(given.map(([key, child]) => [key, withoutBlanks(child)]));
}

export const configFormat = defineFormat('config', cianaConfig, { key: 'version', firstIsUnmarked: true }).next(
  configSchema.describe("Conure's config.yaml."),
  { up: (previous) => withoutBlanks(upgradeSettings(previous)) as z.input<typeof configSchema> },
);
