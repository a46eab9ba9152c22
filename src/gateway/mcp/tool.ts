import type { ToolAnnotations } from '@modelcontextprotocol/server';
import type { z } from 'zod';
import type { Caller, Gateway } from '../server/gateway.ts';
import { text } from '../server/requests.ts';
import type { Directories } from './directories.ts';

/** The most characters of one stream or file in a result. Clients put all of it before their model. */
export const MAX_RESULT_LENGTH = 50_000;

export const bridgeField = text
  .max(200)
  .optional()
  .describe('One of those in get_permissions. Not needed when there is only one, or a default.');

export interface Call {
  gateway: Gateway;
  directories: Directories;
  caller: Caller & { signal: AbortSignal };
  /** Sends a progress message. Absent when the client asked for none. */
  report?(message: string): Promise<void>;
}

export interface ToolResult<Fields> {
  fields: Fields;
  /** What the model reads. Default: the fields as JSON. */
  text?: string;
  failed?: boolean;
}

export interface McpTool<Input extends z.ZodObject = z.ZodObject, Output extends z.ZodObject = z.ZodObject> {
  name: string;
  title: string;
  description: string;
  input: Input;
  output: Output;
  annotations: ToolAnnotations;
  /** Whatever it throws becomes an error result. */
  run(args: z.output<Input>, call: Call): Promise<ToolResult<z.output<Output>>>;
}

export function defineTool<Input extends z.ZodObject, Output extends z.ZodObject>(
  tool: McpTool<Input, Output>,
): McpTool {
  return tool;
}

export const READS: ToolAnnotations = { readOnlyHint: true, openWorldHint: false };
export const CHANGES: ToolAnnotations = { readOnlyHint: false, destructiveHint: true, openWorldHint: false };
