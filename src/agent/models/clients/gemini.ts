import type { Message } from '../../../schema/formats/message.ts';
import { answerLimit, type Call, type Client, type Draft, FOREIGN_SIGNATURE, OPENING } from '../client.ts';

interface Part {
  text?: string;
  thought?: boolean;
  thoughtSignature?: string;
  inlineData?: { mimeType: string; data: string };
  functionCall?: { name: string; args?: unknown };
  functionResponse?: { name: string; response: object };
}

interface Content {
  role: 'user' | 'model';
  parts: Part[];
}

interface Chunk {
  promptFeedback?: { blockReason?: string };
  candidates?: { content?: { parts?: Part[] }; finishReason?: string }[];
  usageMetadata?: Partial<Record<`${'prompt' | 'candidates' | 'thoughts' | 'cachedContent'}TokenCount`, number>>;
}

function partsOf(message: Message, call: Call): Part[] {
  const { text } = message;
  if (message.role === 'tool') {
    return [
      { functionResponse: { name: message.name, response: message.isError ? { error: text } : { output: text } } },
    ];
  }
  if (message.role === 'user') {
    return [
      ...call.imagesOf(message).map(({ mimeType, base64 }) => ({ inlineData: { mimeType, data: base64 } })),
      { text },
    ];
  }
  // Of parallel calls only the first is signed.
  const signatures = (call.reasoningOf(message) as string[] | undefined) ?? [FOREIGN_SIGNATURE];
  const calls = (message.toolCalls ?? []).map(({ name, args }, index) => {
    return { functionCall: { name, args }, thoughtSignature: signatures[index] || undefined };
  });
  return text ? [{ text }, ...calls] : calls;
}

function toBody(call: Call): object {
  const contents: Content[] = call.messages[0]?.role === 'user' ? [] : [{ role: 'user', parts: [{ text: OPENING }] }];
  call.messages.forEach((message, index) => {
    // Results stand in a content of their own, with exactly one part for each call.
    if (call.messages[index - 1]?.role === message.role) contents.at(-1)?.parts.push(...partsOf(message, call));
    else contents.push({ role: message.role === 'assistant' ? 'model' : 'user', parts: partsOf(message, call) });
  });
  // `parameters` takes only a part of JSON Schema; `parametersJsonSchema` takes it as it is.
  const functionDeclarations = call.tools.map(({ parameters, ...tool }) => ({
    ...tool,
    parametersJsonSchema: parameters,
  }));
  return {
    generationConfig: { temperature: call.temperature, maxOutputTokens: answerLimit(call.endpoint) },
    tools: functionDeclarations.length > 0 ? [{ functionDeclarations }] : undefined,
    systemInstruction: call.system.trim() ? { parts: [{ text: call.system }] } : undefined,
    contents,
  };
}

function finishOf(reason: string): Draft['finish'] {
  if (reason === 'MAX_TOKENS') return 'length';
  return /SAFETY|RECITATION|BLOCKLIST|PROHIBITED|SPII/.test(reason) ? 'filtered' : 'stop';
}

export const send: Client = async (call) => {
  const { endpoint, transport, draft } = call;
  const model = encodeURIComponent(endpoint.model.replace(/^models\//, ''));
  const url = `${endpoint.baseUrl}/v1beta/models/${model}:streamGenerateContent?alt=sse`;
  const chunks = transport.stream<Chunk>(url, { 'x-goog-api-key': endpoint.apiKey ?? '' }, toBody(call));
  const signatures: string[] = [];
  for await (const { promptFeedback, candidates, usageMetadata: usage } of chunks) {
    const { content, finishReason } = candidates?.[0] ?? {};
    for (const { text, thought, functionCall, thoughtSignature } of content?.parts ?? []) {
      if (text && !thought) call.addText(text);
      if (!functionCall) continue;
      draft.calls.push({ name: functionCall.name, args: functionCall.args ?? {} });
      signatures.push(thoughtSignature ?? '');
    }
    if (finishReason) draft.finish = finishOf(finishReason);
    if (promptFeedback?.blockReason) draft.finish = 'filtered';
    if (!usage) continue;
    const output = (usage.candidatesTokenCount ?? 0) + (usage.thoughtsTokenCount ?? 0);
    draft.counts = { input: usage.promptTokenCount ?? 0, output, cached: usage.cachedContentTokenCount ?? 0 };
  }
  if (signatures[0]) draft.reasoning = signatures;
};
