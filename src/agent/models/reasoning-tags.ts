const NAMES = ['think', 'thinking', 'thought', 'reasoning', 'seed:think'];
const OPENINGS = [...NAMES.map((name) => `<${name}>`), '[think]', '<|channel|>'];

/** Code comes first, so that a tag that the answer merely shows is skipped. */
const TOKENS = new RegExp(
  `\`\`\`[\\s\\S]*?(?:\`\`\`|$)|\`[^\`\\n]*\`|<(/?)(${NAMES.join('|')})>|\\[(/?)THINK\\]`,
  'gi',
);

/** The last channel of a reply in OpenAI's Harmony format, which some servers pass on unparsed. */
function finalChannel(text: string): string {
  if (!/^\s*(<\|start\|>assistant)?<\|channel\|>/.test(text)) return text;
  return /<\|channel\|>final<\|message\|>([\s\S]*?)(?:<\||$)/.exec(text)?.[1] ?? '';
}

/** `raw` without what a model thought aloud in tags. Reasoning that was never closed runs to the end. */
export function withoutReasoning(raw: string): string {
  const text = finalChannel(raw);
  const tokens = new RegExp(TOKENS);
  let visible = '';
  let from = 0;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    if (match[0].startsWith('`')) continue;
    if (match[1] || match[3]) {
      // Some chat templates open the tag in the prompt, so all before a lone closing tag is reasoning.
      visible = from === 0 ? '' : visible + text.slice(from, match.index);
    } else {
      const closing = new RegExp(match[2] ? `</${match[2]}>` : '\\[/THINK\\]', 'gi');
      closing.lastIndex = tokens.lastIndex;
      const before = text.slice(from, match.index);
      const closed = closing.test(text);
      // Inside a sentence and never closed, it is a word of the answer.
      if (!closed && /\S[ \t]*$/.test(before.slice(-80))) return (visible + text.slice(from)).trim();
      visible += before;
      if (!closed) return visible.trim();
      tokens.lastIndex = closing.lastIndex;
    }
    from = tokens.lastIndex;
  }
  return (visible + text.slice(from)).trim();
}

/** As much of an unfinished reply as is sure not to be reasoning: a tag that is open or half written is held back. */
export function withoutUnfinishedReasoning(raw: string): string {
  const text = withoutReasoning(raw);
  const open = new RegExp(`(?<!\`)(<(${NAMES.join('|')})>|\\[THINK\\])`, 'i').exec(text)?.index;
  const last = Math.max(text.lastIndexOf('<'), text.lastIndexOf('['));
  const tail = text
    .slice(last, last + 16)
    .toLowerCase()
    .replace('/', '');
  const halfWritten = last >= 0 && OPENINGS.some((tag) => tag.startsWith(tail));
  return text.slice(0, open ?? (halfWritten ? last : undefined)).trimEnd();
}

/** Whether `raw` closes a tag that it never opened, as replies do when the chat template opens it in the prompt. */
export function beginsInReasoning(raw: string): boolean {
  return /(?<!`)<\/?think>/.exec(raw)?.[0] === '</think>';
}
