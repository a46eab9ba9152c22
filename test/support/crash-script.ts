import type { Reply, SeenRequest } from './model.ts';
import type { SentMessage } from './telegram.ts';

/** What a message of the crash test asks for. Its text is `id kind`. */
export type Kind = 'short' | 'long' | 'tool' | 'tools' | 'guarded';

const ID = /\bm\d+x\d+\b/g;
const PART = /^reply (\d+) part (\d+) of (\d+) to ([^:]+):[\s\S]*END$/;
const FILLER = 'Lorem ipsum dolor sit amet. '.repeat(90);

/**
 * A model with no memory of its own: it makes the calls that the unanswered messages ask for and the request does not
 * show yet, and then answers them all. So a call or an answer that Conure forgets is made again, and seen.
 */
export function scriptedReply(
  { messages, system }: SeenRequest,
  programs: { effect: string; guarded: string },
  serial: number,
): Reply & { step?: string } {
  if (system.startsWith('You summarise')) return { text: 'They talked.' };
  const open = messages.slice(messages.findLastIndex((m) => m.role === 'assistant' && m.toolCalls.length === 0) + 1);
  const asked = open.flatMap(({ role, text }) => (role === 'user' ? [...text.matchAll(/(m\d+x\d+) (\w+)/g)] : []));
  const made = open.flatMap(({ toolCalls }) => toolCalls.map(({ args }) => args.command));
  const ids = asked.map(([, id]) => id).join(' ');
  const step = `${ids} after ${made.length} calls`;
  for (const [, id, kind] of asked) {
    const commands = {
      tool: [`${programs.effect} ${id}-a`],
      tools: [`${programs.effect} ${id}-a`, `${programs.effect} ${id}-b`],
      guarded: [`${programs.guarded} ${id}-guarded-a`, `${programs.guarded} ${id}-guarded-b`],
    }[kind]?.filter((command) => !made.includes(command));
    const calls = commands?.map((command) => ({ name: 'host_execute', args: { bridge: 'host', command } }));
    if (calls?.length) return { step, calls };
  }
  const count = asked.some(([, , kind]) => kind === 'long') ? 3 : 1;
  const parts = Array.from(
    { length: count },
    (_, index) => `reply ${serial} part ${index + 1} of ${count} to ${ids}: ${count > 1 ? FILLER : ''}END`,
  );
  return { step, text: parts.join('\n\n') };
}

/** A kill or a pause, as the moments on some rising scale at which it began and was surely over. */
export interface Upset {
  from: number;
  to: number;
}

/** The repeats that are left when each upset between the two copies has excused one. */
export function unexcused<Repeat extends { first: number; again: number }>(repeats: Repeat[], upsets: Upset[]) {
  const unused = new Set(upsets);
  return repeats.filter(({ first, again }) => {
    const excuse = [...unused].find(({ from, to }) => from < again && to >= first);
    return !(excuse && unused.delete(excuse));
  });
}

/** A model call: which step of a turn it was for, which start of a process made it, and when it arrived. */
export interface ModelCall {
  step: string;
  life: unknown;
  at: number;
}

/**
 * One chat's calls that were made again with no right to. Only the call in hand may be, and only by another process:
 * next in line, or late, by one that was paused with it while the others went on.
 */
export function wronglyRepeated(calls: ModelCall[], pauses: { life: unknown; from: number }[]) {
  const unused = new Set(pauses);
  const timely: ModelCall[] = [];
  return calls.filter((call) => {
    const [first, last] = [timely.find(({ step }) => step === call.step), timely.at(-1)];
    if (!first || (last.step === call.step && last.life !== call.life)) {
      timely.push(call);
      return false;
    }
    const pause = [...unused].find(({ life, from }) => life === call.life && life !== first.life && from < first.at);
    return !(pause && unused.delete(pause));
  });
}

/** What one chat has been told: which messages are dealt with, and what is wrong with the replies. */
export function readChat(messages: SentMessage[]) {
  const answered: string[] = [];
  const setAside: string[] = [];
  const repeats: { text: string; first: number; again: number }[] = [];
  const problems: string[] = [];
  const lastCopy = new Map<string, number>();
  let expected: string | undefined;

  for (const { id, text } of messages) {
    const first = lastCopy.get(text);
    lastCopy.set(text, id);
    const [, reply, part, count, ids = ''] = PART.exec(text) ?? [];
    if (first !== undefined) {
      repeats.push({ text: text.slice(0, 60), first, again: id });
    } else if (reply) {
      if (expected ? expected !== `${reply}/${part}` : part !== '1')
        problems.push(`Out of order: ${text.slice(0, 60)}`);
      expected = part === count ? undefined : `${reply}/${Number(part) + 1}`;
      if (!expected) answered.push(...ids.split(' '));
    } else if (text.startsWith('I set aside')) {
      setAside.push(...(text.match(ID) ?? []));
    } else if (!text.startsWith('I need your approval')) {
      problems.push(`Unexpected message: ${text.slice(0, 200)}`);
    }
  }
  return { answered, setAside, repeats, problems };
}
