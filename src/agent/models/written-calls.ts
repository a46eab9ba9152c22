import { isRecord, parseJson } from '../../util/json.ts';
import type { ToolSpec } from '../tools/tool.ts';
import type { DraftCall } from './client.ts';

// Local models often write a call into their text, in the form that they were trained on, when the server has no
// parser for it.

const MARKED =
  /```[\s\S]*?```|`[^`\n]*`|<tool_call>([\s\S]*?)(?:<\/tool_call>|$)|(?:\[TOOL_CALLS\]|<\|python_tag\|>)([\s\S]*)|(<function=[\s\S]*?(?:<\/function>|$))/g;
const FENCED = /^```(?:json|tool_call|tool_code)?\s*([\s\S]*?)```$/;
const CALL_START =
  /(?<!`)(<tool_call>|<function=|\[TOOL_CALLS\]|<\|python_tag\|>)|^(```(json|tool_\w+)\s*|```\s*)?\[?\s*\{/;
const MARKERS = ['<tool_call>', '<function=', '[TOOL_CALLS]', '<|python_tag|>'];

function fromJson(text: string): DraftCall[] | undefined {
  const calls: DraftCall[] = [];
  for (const item of [parseJson(text)].flat()) {
    const call = isRecord(item) && isRecord(item.function) ? item.function : item;
    if (!isRecord(call) || typeof call.name !== 'string' || 'description' in call) return undefined;
    calls.push({ name: call.name, args: call.arguments ?? call.parameters ?? call.args });
  }
  return calls.length > 0 ? calls : undefined;
}

/** `<function=NAME>` with JSON or `<parameter=KEY>` tags inside, or Mistral's `NAME[ARGS]{…}`. */
function fromTags(text: string, tools: readonly ToolSpec[]): DraftCall[] | undefined {
  const [, name, body = ''] = /^(?:<function=)?([\w.-]+)(?:>|\[ARGS\])([\s\S]*?)(?:<\/function>|$)/.exec(text) ?? [];
  if (!name) return undefined;
  const properties = tools.find((tool) => tool.name === name)?.parameters.properties;
  const entries = [...body.matchAll(/<parameter=([\w-]+)>\n?([\s\S]*?)\n?<\/parameter>/g)].map(
    ([, key = '', value = '']) => {
      const schema = isRecord(properties) ? properties[key] : undefined;
      return [key, isRecord(schema) && schema.type !== 'string' ? (parseJson(value) ?? value) : value];
    },
  );
  return [{ name, args: entries.length > 0 ? Object.fromEntries(entries) : body }];
}

/**
 * Takes calls out of `text`. Unmarked JSON counts only when it is the whole reply and names offered tools, and
 * nothing inside code counts otherwise, so that an answer that shows a call does not make it.
 */
export function extractWrittenCalls(text: string, tools: readonly ToolSpec[]): { text: string; calls: DraftCall[] } {
  if (tools.length === 0) return { text, calls: [] };
  const whole = /^[[{`]/.test(text) ? fromJson(FENCED.exec(text)?.[1] ?? text) : undefined;
  if (whole?.every((call) => tools.some(({ name }) => name === call.name))) return { text: '', calls: whole };

  const calls: DraftCall[] = [];
  const rest = text.replace(MARKED, (found, tagged?: string, prefixed?: string, bare?: string) => {
    const body = (tagged ?? prefixed ?? bare)?.trim();
    if (body === undefined) return found;
    const name = /"name"\s*:\s*"([^"]+)"/.exec(body)?.[1];
    const read = fromJson(body) ?? fromTags(body, tools) ?? (name ? [{ name, args: body }] : undefined);
    calls.push(...(read ?? []));
    return read ? '' : found;
  });
  return { text: rest.trim(), calls };
}

/** The part of an unfinished reply before anything that may turn out to be a call. */
export function beforeWrittenCall(text: string): string {
  if (/^(`{1,3}\w*|\[)$/.test(text)) return '';
  const start = CALL_START.exec(text)?.index;
  const last = Math.max(text.lastIndexOf('<'), text.lastIndexOf('['));
  const halfWritten = last >= 0 && MARKERS.some((marker) => marker.startsWith(text.slice(last, last + 16)));
  return text.slice(0, start ?? (halfWritten ? last : undefined)).trimEnd();
}
