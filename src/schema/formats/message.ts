import { z } from 'zod';
import { defineFormat } from '../format.ts';

const imageRef = z.object({
  id: z.string().describe('Id of the stored file.'),
  mimeType: z.enum(['image/jpeg', 'image/png', 'image/gif', 'image/webp']),
});

const toolCall = z.object({
  id: z.string(),
  name: z.string(),
  args: z.record(z.string(), z.unknown()),
  malformed: z.string().optional().describe('Why the arguments could not be read; `args` is then empty.'),
});

const withheld = z
  .boolean()
  .optional()
  .describe('The provider refused a request for it, so it is left out of later ones.');

const userMessage = z.object({
  role: z.literal('user'),
  text: z.string().describe('As the model sees it: `[time] [name]: text`.'),
  images: z.array(imageRef).optional(),
  withheld,
});

const assistantMessage = z.object({
  role: z.literal('assistant'),
  text: z.string(),
  toolCalls: z.array(toolCall).optional(),
});

const toolMessage = z.object({
  role: z.literal('tool'),
  callId: z.string(),
  name: z.string(),
  text: z.string(),
  isError: z.boolean().optional(),
  instructions: z.boolean().optional().describe('A loaded skill, which outlasts compaction.'),
  withheld,
});

const envelope = { v: z.literal(1), at: z.number().describe('Milliseconds since 1970.') };

export const messageFormat = defineFormat(
  'message',
  z
    .discriminatedUnion('role', [
      userMessage.extend(envelope),
      assistantMessage.extend(envelope),
      toolMessage.extend(envelope),
    ])
    .describe('One message of a conversation, as the database holds it.'),
);

export type ImageRef = z.output<typeof imageRef>;
export type ToolCall = z.output<typeof toolCall>;
export type UserMessage = z.output<typeof userMessage>;
export type ToolMessage = z.output<typeof toolMessage>;
export type AssistantMessage = z.output<typeof assistantMessage> & {
  /** The provider's reasoning blocks and signatures, as JSON. They live for one turn and never reach the history. */
  replay?: unknown;
};
export type Message = UserMessage | AssistantMessage | ToolMessage;
export type StoredMessage = ReturnType<typeof messageFormat.parse>;
