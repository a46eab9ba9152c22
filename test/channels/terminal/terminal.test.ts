import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { TerminalChannel } from '../../../src/channels/terminal/index.ts';
import { GATED, installMark, mark, prepare } from '../../e2e/chat/support.ts';
import { never } from '../../support/model.ts';
import { gate, until } from '../../support/wait.ts';
import { echo, obedient } from '../../support/world.ts';

const CTRL_C = '\x03';

async function openTerminal(isTTY: boolean, answer = obedient) {
  const world = await prepare({ gateway: GATED }, answer);
  const marks = installMark(world.home);
  const [input, output] = [0, 1].map(() => Object.assign(new PassThrough(), { isTTY }));
  let screen = '';
  output.setEncoding('utf8').on('data', (text) => {
    screen += text;
  });
  const channels = [new TerminalChannel({ input, output, userName: 'ann' })];
  const { app } = await world.embed({ channels, telegram: false });
  /** Pipes all the lines, and gives what was printed by the time the app has ended itself. */
  async function pipe(...lines: string[]) {
    input.end(lines.join('\n'));
    await app.stopped;
    return screen;
  }
  const shows = (text: string) => until(() => screen.includes(text), text);
  const prompts = () => until(() => /> \S*$/.test(screen.slice(-8)), 'the prompt');
  return { ...world, app, marks, input, pipe, shows, prompts };
}

describe('piped lines', () => {
  it('are answered one by one, through the same router, before it ends', async () => {
    const { pipe, sessionLog } = await openTerminal(false);
    expect(await pipe('\uFEFFone\r', '', 'two', '/new', 'three')).toBe(
      're: one\nre: two\nStarted a new conversation.\nre: three\n',
    );
    expect(sessionLog('terminal_local_s1')[0]).toMatchObject({
      content: 'three',
      channel: 'terminal',
      user_id: 'local',
    });
  });

  it('get the answer as it streams, once, and without control characters', async () => {
    const rest = gate();
    const { pipe, shows } = await openTerminal(false, () => ({ text: ['Once \x1b[2J', 'upon'], hold: rest.opened }));
    const printed = pipe('go');
    await shows('upon');
    rest.open();
    expect(await printed).toBe('Once [2Jupon\n');
  });

  it.each([
    [['yes'], ['one']],
    [['/1'], ['one']],
    [['', '/status', ' Approve '], ['one']],
    [['n'], []],
    [['/4'], []],
    [['yes, but later', 'yes'], []],
    [['/stop', 'yes'], []],
    [[], []],
  ])('answer an approval with %j, which runs %j', async (lines, ran) => {
    const { pipe, marks } = await openTerminal(false);
    const screen = await pipe(mark('one'), ...lines);
    expect(screen).toMatch(
      /mark one.*Folder: .*Reason: .*\[\/1 Approve\] \[\/2 For this session\] \[\/3 Always\] \[\/4 Deny\]/s,
    );
    expect(screen).not.toContain('already settled');
    expect(marks()).toEqual(ran);
  });

  it('can still approve after /permissions has shown buttons of its own', async () => {
    const { pipe, marks } = await openTerminal(false);
    expect(await pipe(mark('one'), 'always', mark('two'), '/permissions', 'yes')).toContain('[/1 Revoke 1]');
    expect(marks()).toEqual(['one', 'two']);
  });
});

describe('at a terminal', () => {
  it('Ctrl-C stops the answer, then clears the line, then leaves', async () => {
    const { input, shows, prompts, model, app } = await openTerminal(true, () => ({
      text: 'Once upon',
      hold: never(),
    }));
    input.write('a story\r');
    await shows('Once upon');
    input.write(CTRL_C);
    await shows('Stopped.');
    await prompts();
    model.answer = echo;
    input.write(`half a li${CTRL_C}hello\r`);
    await shows('re: hello');
    await prompts();
    input.write(CTRL_C);
    await app.stopped;
    expect(model.requests.map(({ aborted }) => aborted)).toEqual([true, false]);
  });

  it('Ctrl-C at a question denies it', async () => {
    const { input, shows, prompts, marks } = await openTerminal(true);
    input.write(`${mark('one')}\r`);
    await shows('Deny');
    await prompts();
    input.write(CTRL_C);
    await shows('Stopped.');
    input.write('yes\r');
    await shows('re: yes');
    expect(marks()).toEqual([]);
  });
});
