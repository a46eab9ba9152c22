import { createInterface, type Interface } from 'node:readline';
import { messageOf } from '../../util/errors.ts';
import { randomId } from '../../util/secret.ts';
import type { Address, Button, Channel, ChannelHost, IncomingEvent, LiveReply, OutgoingPart } from '../channel.ts';

interface Terminal {
  input: NodeJS.ReadableStream & { isTTY?: boolean };
  output: NodeJS.WritableStream & { isTTY?: boolean };
  userName: string;
}

const HERE: Address = { channel: 'terminal', chatId: 'local' };
const SHORT_ANSWERS: Readonly<Record<string, string>> = { y: 'approve', yes: 'approve', n: 'deny', no: 'deny' };

/** A model's or a web page's control characters must not drive the terminal. */
const printable = (text: string): string => text.replace(/(?![\n\t])\p{Cc}/gu, '');

/** The button that a typed line stands for: `/2`, its label, or yes and no for an approval. */
function chosenButton(line: string, buttons: readonly Button[]): Button | undefined {
  const typed = line.trim().toLowerCase();
  if (/^\/\d+$/.test(typed)) return buttons[Number(typed.slice(1)) - 1];
  return buttons.find(({ label }) => [typed, SHORT_ANSWERS[typed]].includes(label.toLowerCase()));
}

/** Chat at the console. Whoever sits there can read the config, so they are the owner. */
export class TerminalChannel implements Channel {
  readonly name = HERE.channel;
  readonly access = { owners: [HERE.chatId], unknownUsers: 'ignore' } as const;
  private lines: Interface | undefined;
  private buttons: readonly Button[] = [];
  /** The buttons of the approval that waits, whose words still count after a command has shown other buttons. */
  private question: readonly Button[] = [];
  /** What has been printed of the answer that is being streamed. */
  private streamed: { turnId: string; text: string } | undefined;
  private unsettled = 0;
  private open = true;

  constructor(private readonly terminal: Terminal) {}

  private get isInteractive(): boolean {
    return Boolean(this.terminal.input.isTTY && this.terminal.output.isTTY);
  }

  async start(host: ChannelHost): Promise<void> {
    const { input, output } = this.terminal;
    host.announce(
      `Channel: terminal.${this.isInteractive ? ' /help lists the commands; Ctrl-C stops an answer, Ctrl-D leaves.' : ''}`,
    );
    this.lines = createInterface({
      input,
      ...(this.isInteractive && { output }),
      prompt: '> ',
      crlfDelay: Number.POSITIVE_INFINITY,
    });
    this.lines.on('SIGINT', () => this.interrupt(host));
    this.lines.on('close', () => {
      // The shell's prompt must not follow ours on one line.
      if (this.isInteractive && this.open && this.unsettled === 0) output.write('\n');
      this.open = false;
    });
    void this.read(host, this.lines[Symbol.asyncIterator]()).finally(() => host.quit());
  }

  async stop(): Promise<void> {
    this.lines?.close();
  }

  async send(_to: Address, part: OutgoingPart): Promise<void> {
    const text = [part.text, part.file && `(The file ${part.file.name} is in the workspace.)`]
      .filter(Boolean)
      .join('\n');
    const shown = this.streamed?.turnId === part.turnId ? this.streamed?.text : undefined;
    if (shown !== undefined && text.startsWith(shown)) {
      this.streamed = undefined;
      this.write(`${text.slice(shown.length)}\n`);
    } else {
      this.printLine(text);
    }
    // An answer means that the turn no longer waits, as after an expiry.
    if (part.turnId !== undefined) this.question = [];
    if (part.buttons?.length) {
      this.buttons = part.buttons.flat();
      if (chosenButton('deny', this.buttons)) this.question = this.buttons;
      // The lone button under an answer is no question, and would only be noise in a pipe.
      if (this.isInteractive || part.turnId === undefined)
        this.printLine(this.buttons.map(({ label }, index) => `[/${index + 1} ${label}]`).join(' '));
    }
    this.prompt();
  }

  live(_to: Address, turnId: string): LiveReply {
    return {
      text: (soFar) => {
        const text = soFar.trimEnd();
        if (this.streamed?.turnId !== turnId || !text.startsWith(this.streamed.text)) this.endStream();
        if (text === '') return;
        this.write(text.slice(this.streamed?.text.length));
        this.streamed = { turnId, text };
      },
      tool: (name) => (this.isInteractive ? this.printLine(`(${name}…)`) : this.endStream()),
      end: (replaced) => replaced || this.endStream(),
    };
  }

  private async read(host: ChannelHost, lines: AsyncIterable<string>): Promise<void> {
    await host.settled(HERE);
    this.prompt();
    for await (const line of lines) {
      const answered = this.submit(host, line.replace(/^\uFEFF/, ''));
      // Piped lines were written before any answer was seen, so each waits for the one before.
      if (!this.isInteractive) await answered;
    }
    await host.settled(HERE);
  }

  /** Ctrl-C gives up one thing at a time: the answer or question, then the half-typed line, then the chat. */
  private interrupt(host: ChannelHost): void {
    if (this.unsettled > 0 || this.question.length > 0) void this.submit(host, '/stop');
    else if (!this.lines?.line) this.lines?.close();
    else for (const name of ['e', 'u']) this.lines.write(null, { ctrl: true, name });
  }

  private async submit(host: ChannelHost, line: string): Promise<void> {
    if (line.trim() === '') return this.prompt();
    const base = {
      ...HERE,
      id: randomId(12),
      isPrivate: true,
      sender: { id: HERE.chatId, name: this.terminal.userName },
    };
    const button =
      chosenButton(line, this.buttons) ?? (line.startsWith('/') ? undefined : chosenButton(line, this.question));
    const acknowledge = async (notice: string, settled: boolean): Promise<void> => {
      if (settled && button && this.buttons.includes(button)) this.buttons = [];
      if (settled && button && this.question.includes(button)) this.question = [];
      if (notice) this.printLine(notice);
    };
    const event: IncomingEvent = button
      ? { ...base, kind: 'button', data: button.data, acknowledge }
      : { ...base, kind: 'message', text: line };
    // These end the wait for an approval, so "yes" is meant for the model again.
    if (!button && /^(?!\/)|^\/(new|stop)\b/i.test(line)) [this.buttons, this.question] = [[], []];
    this.unsettled++;
    try {
      await host.receive([event]);
      await host.settled(HERE);
    } catch (error) {
      this.printLine(`That line could not be stored: ${messageOf(error)}`);
    }
    this.unsettled--;
    this.prompt();
  }

  private prompt(): void {
    if (this.isInteractive && this.open && this.unsettled === 0) this.lines?.prompt(true);
  }

  private endStream(): void {
    if (this.streamed) this.write('\n');
    this.streamed = undefined;
  }

  private printLine(text: string): void {
    this.endStream();
    if (this.isInteractive) this.terminal.output.write('\r\x1b[K');
    this.write(`${text}\n`);
  }

  private write(text: string): void {
    this.terminal.output.write(printable(text));
  }
}
