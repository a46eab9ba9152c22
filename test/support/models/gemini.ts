import { check, type Json, type SeenMessage, seen, type WireFormat } from './shapes.ts';

const SIGNATURES = ['c2lnbmVk', 'skip_thought_signature_validator'];
const having = (content: Json, field: string): Json[] =>
  content?.parts.flatMap((part: Json) => part[field] ?? []) ?? [];

function readContent(content: Json, index: number, contents: Json[]): SeenMessage[] {
  const { role, parts } = content;
  check(parts.length > 0 && parts.every((part: Json) => part.text !== ''), 'contents.parts must not be empty');
  const calls = having(content, 'functionCall');
  const results = having(content, 'functionResponse');
  if (calls.length > 0) {
    check(
      contents[index - 1]?.role === 'user',
      'Please ensure that function call turn comes immediately after a user turn or after a function response turn.',
    );
    const next = contents[index + 1];
    check(
      having(next, 'functionResponse').length === calls.length && next.parts.length === calls.length,
      'Please ensure that the number of function response parts is equal to the number of function call parts.',
    );
    const signature = parts.find((part: Json) => part.functionCall).thoughtSignature;
    check(SIGNATURES.includes(signature), 'Function call is missing a thought_signature');
  }
  if (role === 'model') return [seen('assistant', having(content, 'text').join(''), { toolCalls: calls })];
  const asked = having(contents[index - 1], 'functionCall');
  check(
    results.every(({ name }, at) => name === asked[at]?.name),
    'Please ensure that function response turn comes immediately after a function call turn.',
  );
  const images: SeenMessage['images'] = [];
  return parts.flatMap(({ text, inlineData, functionResponse: result }: Json) => {
    if (result) return seen('tool', result.response.output ?? result.response.error);
    if (!inlineData) return seen('user', text, { images: images.splice(0) });
    images.push({ mimeType: inlineData.mimeType, base64: inlineData.data });
    return [];
  });
}

const chunk = (parts: object[], candidate: object = {}, usageMetadata?: object) =>
  `data: ${JSON.stringify({ candidates: [{ content: { role: 'model', parts }, ...candidate }], usageMetadata })}\r\n\r\n`;

export const gemini: WireFormat = {
  name: 'gemini',
  path: /\/v1beta\/models\/.+:streamGenerateContent\?alt=sse$/,
  contentType: 'text/event-stream',
  read(body) {
    check(body.contents.at(-1)?.role === 'user', 'Please ensure that the request ends with a user role');
    const tools = (body.tools?.[0].functionDeclarations ?? []).map((tool: Json) => {
      check(/^[A-Za-z_][\w.:-]{0,127}$/.test(tool.name), 'Invalid function name');
      check(
        !/additionalProperties|exclusiveMinimum|\$ref/.test(JSON.stringify(tool.parameters ?? {})),
        'Unknown name in parameters',
      );
      return {
        name: tool.name,
        description: tool.description,
        parameters: tool.parametersJsonSchema ?? tool.parameters,
      };
    });
    return {
      system: having(body.systemInstruction, 'text').join(''),
      messages: body.contents.flatMap(readContent),
      tools,
    };
  },
  write({ pieces, calls, reasoning, finish, usage }) {
    const thoughts = reasoning && usage ? Math.floor(usage.output / 2) : 0;
    const counts = usage && {
      promptTokenCount: usage.input,
      candidatesTokenCount: usage.output - thoughts,
      thoughtsTokenCount: thoughts,
      cachedContentTokenCount: usage.cached,
    };
    return {
      content: [
        ...(reasoning ? [chunk([{ text: reasoning, thought: true }])] : []),
        ...pieces.map((text) => chunk([{ text }], {}, usage && { promptTokenCount: usage.input })),
        ...calls.map(({ name, args }, index) =>
          chunk([{ functionCall: { name, args }, thoughtSignature: index ? undefined : SIGNATURES[0] }]),
        ),
      ],
      closing: [
        chunk(
          [{ text: '' }],
          { finishReason: { stop: 'STOP', length: 'MAX_TOKENS', filtered: 'SAFETY' }[finish] },
          counts,
        ),
      ],
    };
  },
  error: (code, fields) => ({
    error: { code, status: code === 429 ? 'RESOURCE_EXHAUSTED' : 'INVALID_ARGUMENT', ...fields },
  }),
  errorEvent: `${JSON.stringify({ error: { code: 503, message: 'Overloaded', status: 'UNAVAILABLE' } }, null, 2)}\n`,
  overflow: (tokens, window) => ({
    message: `The input token count (${tokens}) exceeds the maximum number of tokens allowed (${window}).`,
  }),
};
