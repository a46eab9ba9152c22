import type { IncomingMessage } from '../channels/channel.ts';

type Response = { respond: true; text: string } | { respond: false };

const WORD_CHARACTER = /^[\p{L}\p{M}\p{N}_]/u;

/** The text after the trigger, if it begins with the trigger as a whole word, in any letter case. */
function afterTrigger(text: string, trigger: string): string | undefined {
  const start = text.trimStart();
  if (start.slice(0, trigger.length).toLowerCase() !== trigger.toLowerCase()) return undefined;
  const rest = start.slice(trigger.length);
  const runsOn = WORD_CHARACTER.test(rest) && WORD_CHARACTER.test([...trigger].at(-1) ?? '');
  return runsOn ? undefined : rest.replace(/^[,:]/, '');
}

/** A forward's words are somebody else's: they neither call the bot nor command it. */
export function isForward({ quotations }: Pick<IncomingMessage, 'quotations'>): boolean {
  return quotations?.some(({ kind }) => kind === 'forward') ?? false;
}

/** A private chat always gets an answer; a group message must be addressed to the bot or begin with the trigger. */
export function shouldRespond(
  message: Pick<IncomingMessage, 'text' | 'isPrivate' | 'addressed' | 'quotations'>,
  trigger: string | undefined,
): Response {
  if (message.isPrivate) return { respond: true, text: message.text.trim() };
  const rest = trigger === undefined || isForward(message) ? undefined : afterTrigger(message.text, trigger);
  if (rest === undefined && !message.addressed) return { respond: false };
  return { respond: true, text: (rest ?? message.text).trim() };
}

/** Reads `/name arguments`. */
export function parseCommand(text: string): { name: string; args: string } | undefined {
  const [start, name] = /^\/([\w-]{1,64})(?=\s|$)/.exec(text) ?? [];
  return start && name ? { name: name.toLowerCase(), args: text.slice(start.length).trim() } : undefined;
}
