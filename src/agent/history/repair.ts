import type { AssistantMessage, Message, ToolCall, ToolMessage, UserMessage } from '../../schema/formats/message.ts';

/** What every provider takes as a call's id and as a tool's name. */
export const CALL_ID = /^[\w-]{1,40}$/;
const TOOL_NAME = /^[A-Za-z_][\w-]{0,63}$/;

const NO_RESULT = 'The turn was interrupted before this call gave a result. Whether it ran is unknown.';

const hasText = (text: string): boolean => /[^\s\p{Cc}]/u.test(text);

function withText<Kind extends Message>(message: Kind, ifBlank: string): Kind {
  const text = hasText(message.text) ? message.text.toWellFormed() : ifBlank;
  return text === message.text ? message : { ...message, text };
}

function wellFormed(args: ToolCall['args']): ToolCall['args'] {
  // JSON.stringify escapes a surrogate only where it stands alone.
  const json = JSON.stringify(args);
  if (!json.includes('\\ud')) return args;
  return JSON.parse(json.replace(/\\\\|\\ud[89a-f]\w\w/g, (found) => (found.length === 2 ? found : '\ufffd')));
}

function acceptable(call: ToolCall, usedIds: Set<string>): ToolCall {
  let { id, name } = call;
  for (let serial = usedIds.size; !CALL_ID.test(id) || usedIds.has(id); serial++) id = `call_r${serial}`;
  usedIds.add(id);
  if (!TOOL_NAME.test(name)) name = `tool_${name.replace(/[^\w-]/g, '_')}`.slice(0, 64);
  return { id, name, args: wellFormed(call.args) };
}

/** The message at `index` with a result right behind it for each of its calls, in their order. */
function pairCalls(messages: readonly Message[], index: number, usedIds: Set<string>): Message[] {
  const message = messages[index] as AssistantMessage;
  const stored: ToolMessage[] = [];
  for (let next = index + 1; next < messages.length && messages[next]?.role !== 'assistant'; next++) {
    if (messages[next]?.role === 'tool') stored.push(messages[next] as ToolMessage);
  }
  const toolCalls: ToolCall[] = [];
  const results = (message.toolCalls ?? []).map((original): ToolMessage => {
    const call = acceptable(original, usedIds);
    toolCalls.push(call);
    const at = stored.findIndex(({ callId }) => callId === original.id);
    const [result] = at < 0 ? [] : stored.splice(at, 1);
    const answers = { role: 'tool', callId: call.id, name: call.name } as const;
    if (!result) return { ...answers, text: NO_RESULT, isError: true };
    return { ...withText(result, result.isError ? '(failed with no output)' : '(no output)'), ...answers };
  });
  return [{ ...withText(message, ''), toolCalls }, ...results];
}

/**
 * Makes any run of messages one that every provider accepts. What a message becomes depends only on those before it
 * and on its own results, so a longer history begins with the same bytes. `usedIds` carries on from run to run.
 */
export function repair(messages: readonly Message[], usedIds: Set<string>): Message[] {
  const valid: Message[] = [];
  messages.forEach((message, index) => {
    if (message.role === 'user') valid.push(withText(message, message.images?.length ? '(image)' : '(empty message)'));
    else if (message.role === 'tool') return;
    else if (message.toolCalls?.length) valid.push(...pairCalls(messages, index, usedIds));
    else if (hasText(message.text)) valid.push(withText(message, ''));
  });
  return valid;
}

/** `message` with only the images that `keep` accepts, and a note in place of the rest. */
export function keepImages(
  message: UserMessage,
  keep: (id: string, index: number) => boolean,
  why: string,
): UserMessage {
  const { images = [], ...rest } = message;
  const kept = images.filter(({ id }, index) => keep(id, index));
  const gone = images.length - kept.length;
  if (gone === 0) return message;
  const text = `${message.text}\n[${gone === 1 ? 'An image' : `${gone} images`} ${why}]`;
  return kept.length > 0 ? { ...rest, text, images: kept } : { ...rest, text };
}
