import { randomBytes } from 'node:crypto';
import type { AssistantMessage, ToolCall } from '../../schema/formats/message.ts';
import { isRecord, parseJson } from '../../util/json.ts';
import { shorten } from '../../util/text.ts';
import { CALL_ID } from '../history/repair.ts';
import type { Draft } from './client.ts';
import type { ModelRequest } from './model.ts';
import { withoutReasoning, withoutUnfinishedReasoning } from './reasoning-tags.ts';
import { beforeWrittenCall, extractWrittenCalls } from './written-calls.ts';

const CUT_MARK = '… [cut off at the length limit]';

/** What may be shown of a reply that is still coming. */
export function visibleSoFar(text: string): string {
  return beforeWrittenCall(withoutUnfinishedReasoning(text)).replace(/[\ud800-\udbff]$/, '');
}

/** Forgives what changes no meaning: nothing for no arguments, a code fence, JSON encoded twice. */
function readArguments(raw: unknown, cut: boolean): Pick<ToolCall, 'args' | 'malformed'> {
  let value: unknown = raw ?? '';
  if (typeof value === 'string') {
    const text = value.trim().replace(/^```(?:json)?|```$/g, '');
    value = (text === '' && !cut) || text === 'null' ? {} : parseJson(text);
    if (typeof value === 'string') value = parseJson(value);
  }
  if (isRecord(value)) return { args: value };
  const written = shorten(typeof raw === 'string' ? raw : JSON.stringify(raw ?? ''), 200).toWellFormed();
  const malformed = cut
    ? 'The arguments were cut off at the length limit of an answer. Do it in smaller steps.'
    : `The arguments are not a JSON object: ${written}`;
  return { args: {}, malformed };
}

/** A finished draft as a message, or undefined when it holds neither an answer nor a call. */
export function cleanReply(draft: Draft, request: ModelRequest): AssistantMessage | undefined {
  const cut = draft.finish === 'length';
  const spoken = withoutReasoning(draft.text).toWellFormed();
  const { text, calls } =
    draft.calls.length > 0 ? { text: spoken, calls: draft.calls } : extractWrittenCalls(spoken, request.tools);
  // A reply that the provider stopped for its content must not act.
  if (calls.length === 0 || draft.finish === 'filtered')
    return text ? { role: 'assistant', text: cut ? text + CUT_MARK : text } : undefined;

  const usedIds = new Set(request.messages.map((message) => (message.role === 'tool' ? message.callId : '')));
  const toolCalls = calls.map(({ id, name, args }, index): ToolCall => {
    const unique =
      typeof id === 'string' && CALL_ID.test(id) && !usedIds.has(id) ? id : `call_${randomBytes(9).toString('hex')}`;
    usedIds.add(unique);
    const bareName = name.trim().replace(/^(functions|default_api)\.|<\|.*/g, '') || 'unnamed';
    return { id: unique, name: bareName.toWellFormed(), ...readArguments(args, cut && index === calls.length - 1) };
  });
  return { role: 'assistant', text, toolCalls };
}
