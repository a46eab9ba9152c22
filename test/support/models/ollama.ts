import { check, type Json, seen, thirds, type WireFormat } from './shapes.ts';

const line = (fields: object) => `${JSON.stringify(fields)}\n`;
const part = (message: object, more: object = {}) =>
  line({ message: { role: 'assistant', content: '', ...message }, done: false, ...more });

function readMessage({ role, content, images = [], tool_calls = [] }: Json) {
  check(typeof content === 'string', 'json: cannot unmarshal into Go struct field ChatRequest.messages.content');
  const toolCalls = tool_calls.map(({ function: call }: Json) => {
    check(typeof call.arguments === 'object', 'json: cannot unmarshal string into Go struct field arguments');
    return { name: call.name, args: call.arguments };
  });
  for (const image of images) check(/^[\w+/=]+$/.test(image), 'illegal base64 data');
  return seen(role, content, { toolCalls, images: images.map((base64: string) => ({ base64 })) });
}

export const ollama: WireFormat = {
  name: 'ollama',
  path: /\/api\/chat$/,
  contentType: 'application/x-ndjson',
  read: ({ messages, tools = [] }) => ({
    system: messages.find(({ role }: Json) => role === 'system')?.content ?? '',
    messages: messages.filter(({ role }: Json) => role !== 'system').map(readMessage),
    tools: tools.map((tool: Json) => tool.function),
  }),
  write: ({ pieces, calls, reasoning, finish, usage }) => ({
    content: [
      ...thirds(reasoning ?? '').map((thinking) => part({ thinking })),
      ...pieces.map((content) => part({ content })),
      ...calls.map(({ name, args }) => part({ tool_calls: [{ function: { name, arguments: args } }] })),
    ],
    closing: [
      part({}, { done: true, done_reason: finish, prompt_eval_count: usage?.input, eval_count: usage?.output }),
    ],
  }),
  error: (_, { message }: Json) => ({ error: message }),
  errorEvent: line({ error: 'Overloaded' }),
  overflow: () => ({ message: 'the input length exceeds the context length' }),
};
