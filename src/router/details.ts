import type { Button } from '../channels/channel.ts';
import type { ButtonAction } from '../feature.ts';
import type { Message } from '../schema/formats/message.ts';
import type { Threads } from '../store/threads.ts';
import { codeBlock, shorten } from '../util/text.ts';
import type { Post } from './post.ts';

const MAX_ARGUMENTS_LENGTH = 600;
const MAX_RESULT_LENGTH = 1500;
const MAX_CALLS_SHOWN = 30;

/** A turn's calls and their results as Markdown, or undefined if it made none. */
export function describeCalls(messages: readonly Message[]): string | undefined {
  const calls = messages.flatMap((message) => (message.role === 'assistant' && message.toolCalls) || []);
  const results = messages.filter((message) => message.role === 'tool');
  const blocks = calls.slice(0, MAX_CALLS_SHOWN).map(({ name, args }, index) => {
    const result = results[index];
    const outcome = `${result?.isError ? 'failed: ' : ''}${shorten(result?.text ?? '', MAX_RESULT_LENGTH)}`;
    return codeBlock(`${name} ${shorten(JSON.stringify(args), MAX_ARGUMENTS_LENGTH)}\n→ ${outcome}`);
  });
  if (calls.length > MAX_CALLS_SHOWN)
    blocks.push(`And ${calls.length - MAX_CALLS_SHOWN} more: see \`conure sessions show\`.`);
  return blocks.join('\n') || undefined;
}

export function detailsButton(turnId: string): Button {
  return { label: 'Details', data: `details:${turnId}` };
}

export function detailsButtons(threads: Threads, post: Post): ButtonAction {
  return {
    name: 'details',
    async run(turnId, origin) {
      const details = await threads.result(turnId);
      if (!details) return { notice: 'These details are no longer kept.', settled: true };
      const reply = { text: details.text, markdown: true };
      if (origin.isPrivate) return { notice: '', reply };
      await post.send({ channel: origin.channel, chatId: origin.sender.id }, reply);
      return { notice: 'Sent to your private chat with me.' };
    },
  };
}
