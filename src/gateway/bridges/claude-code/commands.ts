import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Reply } from '../../../feature.ts';
import type { Runtime } from '../../../runtime.ts';
import { decodeText } from '../../../util/decode.ts';
import { messageOf, UserError } from '../../../util/errors.ts';
import { plural, shorten } from '../../../util/text.ts';
import type { BridgeChat } from '../bridge.ts';
import { describeState, Picker } from './picker.ts';
import type { Program } from './program.ts';
import { listProjects } from './projects.ts';
import { EFFORT, MODEL, type State, withNewConversation } from './state.ts';

export type Step = { kind: 'prompt'; text: string } | { kind: 'command'; name: string; args: string };

interface CommandContext {
  runtime: Runtime;
  program: Program;
  chat: BridgeChat<State>;
  state: State;
  signal: AbortSignal;
}

const MAX_MEMORY_LENGTH = 12_000;
const HELP = `cc:model NAME - choose the model, or default
cc:effort LEVEL - low, medium, high, xhigh, max or default
cc:clear - start a new conversation, as /new does
cc:compact - have this conversation summarised, to free its context
cc:resume ID - go on with another conversation; without an id, list them
cc:project NAME - change project; without a name, list them
cc:memory - show CLAUDE.md and the project's memory
cc:status - project, conversation, model and effort
cc:cost - what the last run cost
cc:doctor - check that Claude Code answers
/stop ends what is running, and /cc exit leaves.`;

/** A command is a whole message of one line. The messages between commands make one prompt. */
export function toSteps(messages: readonly string[]): Step[] {
  const steps: Step[] = [];
  for (const text of messages) {
    const [, name, args = ''] = /^cc: ?([a-z]+)(?:[ \t]+(.*))?$/i.exec(text.trim()) ?? [];
    const last = steps.at(-1);
    if (name) steps.push({ kind: 'command', name: name.toLowerCase(), args });
    else if (last?.kind === 'prompt') last.text += `\n${text}`;
    else steps.push({ kind: 'prompt', text });
  }
  return steps;
}

async function choose(key: 'model' | 'effort', value: string, { chat, state }: CommandContext): Promise<string> {
  const [label, pattern, examples] =
    key === 'model'
      ? ['Model', MODEL, 'a name such as sonnet or opus']
      : ['Effort', EFFORT, 'low, medium, high, xhigh or max'];
  const usage = `cc:${key} takes ${examples}, or default.`;
  if (value === '') return `${label}: ${state[key] ?? 'default'}. ${usage}`;
  const chosen = value.toLowerCase() === 'default' ? undefined : value;
  if (chosen && !pattern.test(chosen)) throw new UserError(usage);
  await chat.update((now) => now && { ...now, [key]: chosen });
  return `${label}: ${chosen ?? 'default'}.`;
}

async function showMemory({ runtime, state }: CommandContext): Promise<string> {
  const files = [
    join(state.cwd, 'CLAUDE.md'),
    join(state.cwd, '.claude', 'CLAUDE.md'),
    join(runtime.config.claude_code.projects_dir, state.project, 'memory', 'MEMORY.md'),
  ];
  const shown: string[] = [];
  for (const file of files) {
    if (!(await stat(file).catch(() => undefined))?.isFile()) continue;
    const { text } = decodeText(await buffer(createReadStream(file, { end: 1_000_000 })));
    shown.push(`${file}:\n${shorten(text.trim(), MAX_MEMORY_LENGTH)}`);
  }
  return shown.join('\n\n') || `None of these is on the machine where Conure runs:\n${files.join('\n')}`;
}

async function diagnose({ runtime, program, signal }: CommandContext): Promise<string> {
  const { projects_dir, permission_mode } = runtime.config.claude_code;
  return [
    `Claude Code: ${await program.check(signal).catch(messageOf)}`,
    `Permissions: ${permission_mode ?? "Claude Code's own settings"}`,
    `${plural((await listProjects(projects_dir)).length, 'project')} in ${projects_dir}`,
  ].join('\n');
}

/** The `cc:` commands that send Claude Code no prompt. */
export async function runCommand(name: string, args: string, context: CommandContext): Promise<Reply> {
  const { runtime, chat, state } = context;
  switch (name) {
    case 'help':
      return HELP;
    case 'model':
      return choose('model', args, context);
    case 'effort':
      return choose('effort', args.toLowerCase(), context);
    case 'clear':
      await chat.update((now) => now && withNewConversation(now));
      return 'Your next message starts a new conversation.';
    case 'resume':
      return new Picker(runtime, chat).chooseConversation(state, args);
    case 'project':
      return new Picker(runtime, chat).chooseProject(args);
    case 'memory':
      return showMemory(context);
    case 'status':
      return describeState(state);
    case 'cost':
      return state.cost === undefined
        ? 'Claude Code has reported no cost here yet.'
        : `Claude Code reported $${state.cost.toFixed(4)} at the end of its last run.`;
    case 'doctor':
      return diagnose(context);
    default:
      throw new UserError(`There is no command cc:${shorten(name, 40)}. See cc:help.`);
  }
}
