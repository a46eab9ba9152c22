import type { Feature, TakenAnswer, TakenTurn } from '../../../feature.ts';
import type { Runtime } from '../../../runtime.ts';
import type { Settings } from '../../../store/settings.ts';
import { messageOf } from '../../../util/errors.ts';
import { type BridgeChat, bridgeFeature } from '../bridge.ts';
import { runCommand, type Step, toSteps } from './commands.ts';
import { describeState, Picker } from './picker.ts';
import { BRIDGE, Program } from './program.ts';
import { readCianaStates, type State, stateSchema, withNewConversation } from './state.ts';

const NO_PHOTOS = 'Claude Code takes no photos from here, so nothing was sent. Send text or voice, or use /cc exit.';

function joinAnswers(parts: readonly TakenAnswer[]): TakenAnswer {
  const joined = (key: 'answer' | 'details'): string | undefined =>
    parts.flatMap((part) => part[key] ?? []).join('\n\n') || undefined;
  return {
    answer: joined('answer'),
    details: joined('details'),
    notices: parts.flatMap(({ notices = [] }) => notices),
    failed: parts.some(({ failed }) => failed),
  };
}

export function createClaudeCodeFeature(runtime: Runtime, settings: Settings): Feature {
  const program = new Program(runtime);
  let inherited: Promise<Map<string, State>> | undefined;

  async function take(step: Step, turn: TakenTurn, chat: BridgeChat<State>): Promise<TakenAnswer> {
    const state = await chat.read();
    if (!state) return { notices: ['You had left Claude Code, so that was not sent.'] };
    if (step.kind === 'prompt') return program.ask(step.text, state, chat, turn);
    if (step.name !== 'compact')
      return {
        notices: [await runCommand(step.name, step.args, { runtime, program, chat, state, signal: turn.signal })],
      };
    if (!state.sessionId) return { notices: ['This conversation is new, so there is nothing to compact.'] };
    return program.ask(`/compact ${step.args}`.trim(), state, chat, turn);
  }

  return bridgeFeature(runtime, settings, {
    name: BRIDGE,
    title: 'Claude Code',
    command: 'cc',
    state: stateSchema,
    check: (signal) => program.check(signal),
    async open(args, chat) {
      const state = await chat.read();
      return state && args === '' ? describeState(state) : new Picker(runtime, chat).chooseProject(args);
    },
    press: (value, chat) => new Picker(runtime, chat).press(value),
    async answer(turn, chat) {
      if (turn.hasImages) return { notices: [NO_PHOTOS] };
      const parts: TakenAnswer[] = [];
      for (const step of toSteps(turn.messages)) {
        parts.push(await take(step, turn, chat).catch((error) => ({ notices: [messageOf(error)], failed: true })));
        turn.signal.throwIfAborted();
      }
      return joinAnswers(parts);
    },
    renew: withNewConversation,
    async inherit(conversation) {
      inherited ??= readCianaStates(runtime);
      return (await inherited).get(conversation);
    },
    close: () => program.close(),
  });
}
