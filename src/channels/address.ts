import type { Address } from './channel.ts';

/** Ids become file names and are joined by `_`, so anything but letters, digits and `-` is percent-encoded. */
function encodeId(id: string): string {
  return id.replace(/[^A-Za-z0-9-]+/g, (run) => Buffer.from(run).toString('hex').replace(/../g, '%$&'));
}

/** Begins the id of an imported thread that can be searched, but that no chat goes on in. */
export const ARCHIVE_PREFIX = 'ciana_';

/** Names a whole chat, with all its topics. */
export function chatKey({ channel, chatId }: Address): string {
  return `${channel}_${encodeId(chatId)}`;
}

/** Names a conversation: a chat, or one topic in it. */
export function conversationKey(address: Address): string {
  return address.topicId === undefined ? chatKey(address) : `${chatKey(address)}_t${encodeId(address.topicId)}`;
}

/** Names a conversation's session after `resets` uses of `/new`. */
export function getThreadId(conversation: string, resets: number): string {
  return resets === 0 ? conversation : `${conversation}_s${resets}`;
}

export function parseThreadId(threadId: string): { conversation: string; resets: number } {
  const [, conversation = threadId, resets = '0'] = /^([^_]+_.+)_s(\d{1,9})$/.exec(threadId) ?? [];
  return { conversation, resets: Number(resets) };
}

/** The key of a conversation or thread after its chat has moved, or undefined if it belongs to another chat. */
export function movedKey(key: string, oldChat: string, newChat: string): string | undefined {
  return key === oldChat || key.startsWith(`${oldChat}_`) ? newChat + key.slice(oldChat.length) : undefined;
}

/** Just the address of something that has one. */
export function addressOf({ channel, chatId, topicId }: Address): Address {
  return topicId === undefined ? { channel, chatId } : { channel, chatId, topicId };
}
