import { z } from 'zod';
import type { Origin } from '../../feature.ts';
import { describeIssues, UserError } from '../../util/errors.ts';
import { isRecord, withoutNulls } from '../../util/json.ts';

/** How far a yes reaches: this call, the same call until `/new`, or the same call for good. */
export type ApprovalScope = 'once' | 'session' | 'always';

/** What an owner is asked before a call runs. It is stored while the turn waits. */
export interface ApprovalRequest {
  /** All of what would be done, such as the whole command. */
  subject: string;
  folder?: string;
  reason: string;
  /** Identifies exactly what was shown. It comes back in `ToolContext.approval`. */
  digest?: string;
  /** Whether the tool can keep a yes beyond this call. */
  lasting?: boolean;
}

export interface Approval {
  scope: ApprovalScope;
  /** As `channel:user id`. */
  approvedBy: string;
  digest?: string;
}

export interface ToolContext {
  origin: Origin;
  threadId: string;
  /** Unique to this call among all turns, and the same after a restart. */
  callId: string;
  /** Aborts at `/stop`, at the tool's timeout and at shutdown. */
  signal: AbortSignal;
  /** Present when `review` asked and an owner said yes. */
  approval?: Approval;
}

export interface ToolOutput {
  text: string;
  isError?: boolean;
  /** Model tier for the rest of the turn. */
  tier?: string;
  /** Names of deferred tools to offer for the rest of the turn. */
  loadTools?: string[];
  /** A job for a helper agent, whose answer becomes this call's result. */
  delegate?: string;
}

export type JsonSchema = Record<string, unknown>;

/** What the model is told of a tool. */
export interface ToolSpec {
  name: string;
  description: string;
  parameters: JsonSchema;
}

interface ToolBehaviour<Args> {
  /** Who may call it: guests too, owners anywhere, or owners in their private chat. Default: `owner`. */
  audience?: 'anyone' | 'owner' | 'private';
  /** Whether it is harmless to run twice. Any other call is not run again after a crash. */
  readOnly?: boolean;
  /** Whether the model sees it only after another tool's `loadTools` has named it. */
  deferred?: boolean;
  /** Whether its result is instructions, which are not cut at the usual size and outlast compaction. */
  instructions?: boolean;
  /** Default: two minutes. `Infinity` where the tool keeps a limit of its own. */
  timeoutMs?: number;
  /** Says whether an owner must be asked first, or throws to refuse. It must have no side effect. */
  review?(args: Args, context: ToolContext): Promise<ApprovalRequest | undefined>;
  /**
   * Told that the question from `review` got no yes. `by` is the owner as `channel:user id`, or what else ended it.
   * The turn waits for it, so it keeps a short time limit of its own.
   */
  denied?(args: Args, context: ToolContext, by: string): Promise<void>;
  /** A thrown error becomes a result that the model reads. The caller caps and redacts the output. */
  run(args: Args, context: ToolContext): Promise<string | ToolOutput>;
}

export interface Tool<Args = unknown> extends ToolSpec, ToolBehaviour<Args> {
  /** Throws a UserError that names each wrong field. */
  parse(args: unknown): Args;
}

interface ToolDefinition<Shape extends z.ZodRawShape> extends ToolBehaviour<z.output<z.ZodObject<Shape>>> {
  name: string;
  description: string;
  /** The arguments, as zod fields. Unknown ones are refused by name. */
  args: Shape;
}

/** Bounds and defaults are still enforced when parsing; leaving them out of every request saves tokens. */
const UNSENT_KEYWORDS = ['minimum', 'maximum', 'exclusiveMinimum', 'minLength', 'maxLength', 'maxItems', 'default'];

export function defineTool<Shape extends z.ZodRawShape>({ args, ...definition }: ToolDefinition<Shape>): Tool {
  const schema = z.strictObject(args);
  const { properties, required } = z.toJSONSchema(schema, {
    io: 'input',
    override: ({ jsonSchema }) => {
      for (const keyword of UNSENT_KEYWORDS) delete jsonSchema[keyword];
    },
  });
  const tool: Tool<z.output<typeof schema>> = {
    ...definition,
    parameters: { type: 'object', properties, ...(required && { required }) },
    parse(value) {
      const parsed = schema.safeParse(isRecord(value) ? withoutNulls(value) : value);
      if (parsed.success) return parsed.data;
      throw new UserError(`Invalid arguments for ${definition.name}. ${describeIssues(parsed.error.issues)}`);
    },
  };
  return tool;
}
