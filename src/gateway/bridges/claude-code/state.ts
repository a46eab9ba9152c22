import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { conversationKey } from '../../../channels/address.ts';
import type { Runtime } from '../../../runtime.ts';
import { decodeText } from '../../../util/decode.ts';
import { codeOf, messageOf } from '../../../util/errors.ts';

// These become arguments, so none may begin with a dash.
export const SESSION_ID = /^\w[\w-]{0,99}$/;
export const MODEL = /^\w[\w.:/@[\]-]{0,199}$/;
export const EFFORT = /^(low|medium|high|xhigh|max)$/;

const optional = (pattern: RegExp): z.ZodType<string | undefined> =>
  z.string().regex(pattern).optional().catch(undefined);

export interface State {
  /** The project's folder in `projects_dir`. */
  project: string;
  /** Where the project is on the gateway's machine. */
  cwd: string;
  /** Absent until a new conversation has its first message. */
  sessionId?: string;
  model?: string;
  effort?: string;
  /** What Claude Code reported for its last run, in US dollars. */
  cost?: number;
}

export const stateSchema: z.ZodType<State> = z.object({
  project: z.string().regex(/^(?!\.\.?$)[^/\\]+$/),
  cwd: z.string().min(1),
  sessionId: optional(SESSION_ID),
  model: optional(MODEL),
  effort: optional(EFFORT),
  cost: z.number().optional(),
});

export function withNewConversation({ sessionId: _, cost: __, ...rest }: State): State {
  return rest;
}

/** Who was in the mode under CianaParrot, by conversation. That file also lists strangers: the caller checks roles. */
export async function readCianaStates({ config, log }: Runtime): Promise<Map<string, State>> {
  const file = config.claude_code.state_file;
  const states = new Map<string, State>();
  if (file === undefined) return states;
  try {
    for (const [userId, entry] of Object.entries<Record<string, unknown> | null>(
      JSON.parse(decodeText(await readFile(file)).text),
    )) {
      if (entry?.mode !== 'claude_code') continue;
      const { data } = stateSchema.safeParse({
        project: entry.active_project,
        cwd: entry.active_project_path,
        sessionId: entry.active_session_id,
        model: entry.active_model,
        effort: entry.active_effort,
      });
      if (data) states.set(conversationKey({ channel: 'telegram', chatId: userId }), data);
    }
  } catch (error) {
    if (codeOf(error) !== 'ENOENT')
      log.warn('claude_code.state_file could not be read; /cc opens the mode again', { file, cause: messageOf(error) });
  }
  return states;
}
