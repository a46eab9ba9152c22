import { randomUUID } from 'node:crypto';
import type { AssistantMessage, Message, ToolCall } from '../../schema/formats/message.ts';
import { type Clock, DAY, HOUR, MINUTE, SECOND } from '../../util/clock.ts';
import { codeBlock } from '../../util/text.ts';
import { fitText } from '../history/tokens.ts';
import { STOP_MARK, SUPERSEDED } from '../turn.ts';
import type { ChatModel, ModelRequest } from './model.ts';

interface Phrase {
  example: string;
  pattern: RegExp;
  tool: string;
  args(words: string[], prompt: string, now: number): ToolCall['args'];
}

const UNITS: Readonly<Record<string, number>> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };

/** Reads the prompt's list of bridges, as a language model would. */
function bridgeOf(prompt: string): string {
  const list = /^Bridges for host_execute.*((?:\n- .*)+)/m.exec(prompt)?.[1] ?? '';
  const bridges = [...list.matchAll(/^- (.+?): /gm)].map(([, name]) => name);
  return bridges.includes('host') ? 'host' : (bridges[0] ?? 'host');
}

const PHRASES: readonly Phrase[] = [
  {
    example: 'run uptime',
    pattern: /^run\s+`?([\s\S]+?)`?$/i,
    tool: 'host_execute',
    args: ([command], prompt) => ({ bridge: bridgeOf(prompt), command }),
  },
  { example: 'list skills', pattern: /^list skills[.!?]?$/i, tool: 'read_skill', args: () => ({}) },
  { example: 'read skill NAME', pattern: /^read skill\s+(.+)$/i, tool: 'read_skill', args: ([name]) => ({ name }) },
  {
    example: 'remember that I like tea',
    pattern: /^remember[:,]?\s+(?:that\s+)?([\s\S]+)$/i,
    tool: 'remember',
    args: ([fact]) => ({ fact }),
  },
  { example: 'list files', pattern: /^list files[.!?]?$/i, tool: 'ls', args: () => ({}) },
  {
    example: 'read MEMORY.md',
    pattern: /^read\s+(?!skill\s)(.+)$/i,
    tool: 'read_file',
    args: ([file_path]) => ({ file_path }),
  },
  {
    example: 'remind me in 5 minutes to stretch',
    pattern: /^remind me in (\d{1,6}) (second|minute|hour|day)s? (?:to )?([\s\S]+)$/i,
    tool: 'schedule_task',
    args: ([count, unit = '', prompt], _, now) => {
      const due = new Date(now + Number(count) * (UNITS[unit.charAt(0).toLowerCase()] ?? MINUTE));
      return { prompt, schedule_type: 'once', schedule_value: due.toISOString(), verbatim: true };
    },
  },
  {
    example: 'search history tea',
    pattern: /^search history\s+(?:for\s+)?([\s\S]+)$/i,
    tool: 'search_history',
    args: ([query]) => ({ query }),
  },
];

const INTRODUCTION =
  'I am the offline stand-in, not a language model: I only know a few fixed phrases. For a real model, run ' +
  '`conure init`, or put a key such as `ANTHROPIC_API_KEY` or `OPENAI_API_KEY` (or `OLLAMA_HOST`) in `.env` and start again.';

function showResult(message: Message): string[] {
  if (message.role !== 'tool') return [];
  return [`\`${message.name}\` ${message.isError ? 'failed' : 'gave'}:\n${codeBlock(message.text.trimEnd())}`];
}

/** The messages since the last answer, less those of a turn that was stopped or cancelled by a new message. */
function runningTurn(messages: readonly Message[]): Message[] {
  const over = messages.findLastIndex((message) =>
    message.role === 'assistant'
      ? !message.toolCalls?.length
      : message.text.endsWith(STOP_MARK) || message.text === SUPERSEDED,
  );
  const start = messages.findIndex(({ role }, index) => index > over && role === 'user');
  return start < 0 ? [] : messages.slice(start);
}

function answer({ system, messages, tools }: ModelRequest, now: number): AssistantMessage {
  const unanswered = messages.slice(messages.findLastIndex(({ role }) => role === 'assistant') + 1);
  const offered = PHRASES.filter(({ tool }) => tools.some(({ name }) => name === tool));

  const said = unanswered.filter(({ role }) => role === 'user').map(({ text }) => text);
  // With nothing to call and nobody speaking, it is being asked for a summary.
  if (tools.length === 0 && said[0]?.includes('Transcript:\n')) {
    const lines = said[0].split('\n').filter((line) => line.startsWith('User: '));
    return {
      role: 'assistant',
      text: fitText(`The offline model cannot summarise. Said so far:\n${lines.join('\n')}`, 500),
    };
  }
  const toolCalls = said.flatMap((text): ToolCall[] => {
    const words = text.replace(/^\[[^\]\n]*\] \[[^\n]*?\]: /, '').trim();
    const phrase = offered.find(({ pattern }) => pattern.test(words));
    if (!phrase) return [];
    const args = phrase.args(phrase.pattern.exec(words)?.slice(1) ?? [], system, now);
    return [{ id: randomUUID(), name: phrase.tool, args }];
  });
  if (toolCalls.length > 0) return { role: 'assistant', text: '', toolCalls };

  const parts = runningTurn(messages).flatMap(showResult);
  if (said.length > 0) parts.push(INTRODUCTION);
  if (said.length > 0 && offered.length > 0)
    parts.push(`Try:\n${offered.map(({ example }) => `- ${example}`).join('\n')}`);
  return { role: 'assistant', text: parts.join('\n\n') };
}

/** Rules in place of a model, so that everything around it can be tried with no account. It costs no tokens. */
export function offlineModel(clock: Clock): ChatModel {
  return {
    label: 'offline/rules',
    contextWindow: 128_000,
    maxOutputTokens: 4096,
    async generate(request, { signal, onText }): Promise<AssistantMessage> {
      signal.throwIfAborted();
      const message = answer(request, clock.now());
      for (const line of message.text.matchAll(/.+/g)) onText?.(message.text.slice(0, line.index + line[0].length));
      return message;
    },
  };
}
