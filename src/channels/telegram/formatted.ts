import type { MessageEntity } from 'grammy/types';

/** Text with Telegram's entities, which are in order of offset, the outer one first. */
export interface Formatted {
  text: string;
  entities: MessageEntity[];
}

/** How a link's address is written after its words, where the words cannot carry it. */
export function spelledOut(url: string): string {
  return ` (${url})`;
}

/** The text alone, with the address of each hidden link written out. */
export function withoutFormatting({ text, entities }: Formatted): string {
  let [plain, copied] = ['', 0];
  for (const entity of entities) {
    if (entity.type !== 'text_link') continue;
    const end = entity.offset + entity.length;
    plain += text.slice(copied, end) + (text.slice(entity.offset, end) === entity.url ? '' : spelledOut(entity.url));
    copied = end;
  }
  return plain + text.slice(copied);
}

/** Whether Telegram would find nothing in `text` to show, and so refuse it. */
export function isBlank(text: string): boolean {
  return !/[^\s\p{Cc}\p{Default_Ignorable_Code_Point}\u2800]/u.test(text);
}
