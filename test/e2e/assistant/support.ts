import { onTestFailed } from 'vitest';
import { createTelegramChannel } from '../../../src/channels/telegram/index.ts';
import { ManualClock } from '../../support/clock.ts';
import type { Answer } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';

export const GROUP = { chat: -5 };

/** The words that make the obedient model call a tool. */
export const call = (name: string, args: object = {}) => `call ${name} ${JSON.stringify(args)}`;

/** A running assistant on a clock that the test moves. Telegram keeps real time, so a jump does not end its poll. */
export async function startAssistant(
  sections: Parameters<typeof makeWorld>[0] = {},
  { answer, at, variables }: { answer?: Answer; at?: string; variables?: object } = {},
) {
  const world = await makeWorld(sections, answer, variables);
  const clock = new ManualClock(at);
  const embed = async () => {
    // With no previews, the next message is always the answer, however slow the machine.
    const channels = [Object.assign(createTelegramChannel(world.home.runtime()), { live: undefined })];
    return world.embed({ clock, channels, telegram: false });
  };
  let running = await embed();

  onTestFailed(() => console.log(running.logs.join('\n')));

  /** Stops it, does `meanwhile`, and starts it again on the same data. */
  async function restart(meanwhile: () => unknown) {
    await running.app.stop();
    await meanwhile();
    running = await embed();
  }

  /** Has the model call a tool, and gives the next message. */
  const use = (name: string, args: object = {}, where: { chat?: number; user?: number; topic?: number } = {}) =>
    world.ask(`${where.chat ? '@Conure ' : ''}${call(name, args)}`, where);

  /** Presses a button, and gives the next message in its chat. */
  async function press(message: Parameters<typeof world.tg.press>[0], label: string) {
    const before = world.tg.matching('', message.chat).length;
    world.tg.press(message, label);
    return until(() => world.tg.matching('', message.chat)[before], `an answer to ${label}`);
  }

  const toolNames = () => world.model.requests.at(-1).tools.map(({ name }) => name);
  return { ...world, clock, restart, use, press, toolNames };
}
