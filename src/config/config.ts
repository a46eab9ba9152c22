import { z } from 'zod';
import { agent } from './sections/agent.ts';
import { budget } from './sections/budget.ts';
import { channels } from './sections/channels.ts';
import { claudeCode } from './sections/claude-code.ts';
import { gateway } from './sections/gateway.ts';
import { logging } from './sections/logging.ts';
import { mcpServers } from './sections/mcp-servers.ts';
import { metrics } from './sections/metrics.ts';
import { modelRouter } from './sections/model-router.ts';
import { provider } from './sections/provider.ts';
import { sandbox } from './sections/sandbox.ts';
import { scheduler } from './sections/scheduler.ts';
import { skills } from './sections/skills.ts';
import { store } from './sections/store.ts';
import { transcription } from './sections/transcription.ts';
import { web } from './sections/web.ts';

export const CONFIG_VERSION = 2;

export const configSchema = z.strictObject({
  version: z.literal(CONFIG_VERSION).describe("The format's version. A file without it is read as CianaParrot's."),
  agent: agent.prefault({}),
  provider: provider.prefault({}),
  model_router: modelRouter.prefault({}),
  budget: budget.prefault({}),
  channels: channels.prefault({}),
  gateway: gateway.prefault({}),
  sandbox: sandbox.prefault({}),
  skills: skills.prefault({}),
  scheduler: scheduler.prefault({}),
  web: web.prefault({}),
  transcription: transcription.prefault({}),
  mcp_servers: mcpServers.prefault({}),
  claude_code: claudeCode.prefault({}),
  store: store.prefault({}),
  metrics: metrics.prefault({}),
  logging: logging.prefault({}),
});

type DeepReadonly<T> = T extends object ? { readonly [Key in keyof T]: DeepReadonly<T[Key]> } : T;

export type Config = DeepReadonly<z.output<typeof configSchema>>;

export type Environment = Readonly<Record<string, string | undefined>>;

/** An embedding program's own sections, by name. */
export type ExtraSections = Readonly<Record<string, z.ZodType>>;

export interface LoadedConfig<Sections extends ExtraSections = Record<never, never>> {
  /** Frozen, with every path absolute. */
  readonly config: Config & { readonly [Name in keyof Sections]: DeepReadonly<z.output<Sections[Name]>> };
  /** Absolute path of the config file. `.env` and `config.local.yaml` lie beside it. */
  readonly file: string;
  /** The process's variables over those of `.env`. `process.env` itself is never changed. */
  readonly env: Environment;
  /** Values that must appear in no log, error, chat message or tool result. */
  readonly secrets: readonly string[];
  /** Deprecated keys and differences from CianaParrot, for the caller to print. */
  readonly warnings: readonly string[];
  /** The embedding program's sections that it was loaded with, for loading it again. */
  readonly sections?: ExtraSections;
}
