import type { TakenAnswer, TakenTurn } from '../../../feature.ts';
import { fieldsOf } from '../../../util/json.ts';
import { codeBlock, oneLine, plural, shorten } from '../../../util/text.ts';
import { blocksOf, type Fields, parseRecord, stringOf, textsOf } from './records.ts';
import { SESSION_ID } from './state.ts';

const MAX_LINE_LENGTH = 16_000_000;
const MAX_ANSWER_LENGTH = 100_000;
const MAX_STEPS_SHOWN = 30;
const MAX_STEP_PART_LENGTH = 1000;
const MAX_DENIALS_SHOWN = 5;

const clip = (text: string): string => shorten(text, MAX_STEP_PART_LENGTH);

function describeDenials(denials: readonly Fields[]): string {
  const lines = denials.map(({ tool_name, tool_input }) => {
    const input = fieldsOf(tool_input);
    const subject = stringOf(input.command ?? input.file_path ?? input.url) || JSON.stringify(input);
    return `- ${stringOf(tool_name)}: ${shorten(oneLine(subject), 200)}`;
  });
  const distinct = [...new Set(lines)];
  return [
    'Claude Code was denied permission for the following, as it cannot ask you from here:',
    ...distinct.slice(0, MAX_DENIALS_SHOWN),
    ...(distinct.length > MAX_DENIALS_SHOWN ? [`- and ${distinct.length - MAX_DENIALS_SHOWN} more`] : []),
    "To allow it, add a rule to permissions.allow in the project's .claude/settings.json, or set claude_code.permission_mode (acceptEdits allows file changes).",
  ].join('\n');
}

/** Reads one run's `stream-json` output as it comes, keeping a bounded amount of it. */
export class Output {
  sessionId?: string;
  /** The closing event, once it has come. */
  result?: Fields;
  /** The end of what it wrote that was no event. */
  complaints = '';
  private unfinishedLine = '';
  private said = '';
  private partial = '';
  private stepCount = 0;
  private readonly steps: { id?: unknown; text: string }[] = [];

  constructor(private readonly live: TakenTurn['live']) {}

  add(text: string): void {
    const [first = '', ...rest] = text.split('\n');
    // What is left of an overlong line is no JSON, and is passed over as such.
    if (this.unfinishedLine.length < MAX_LINE_LENGTH) this.unfinishedLine += first;
    for (const next of rest) {
      this.readLine(this.unfinishedLine);
      this.unfinishedLine = next;
    }
  }

  complain(text: string): void {
    this.complaints = (this.complaints + text).slice(-MAX_STEP_PART_LENGTH);
  }

  /** What there is to tell, leaving aside how the run ended. */
  toAnswer(): TakenAnswer {
    const { result = {} } = this;
    const closing = result.is_error ? '' : stringOf(result.result).trim();
    const denials = Array.isArray(result.permission_denials) ? result.permission_denials.map(fieldsOf) : [];
    const hidden = this.stepCount - this.steps.length;
    const details = [
      ...(hidden > 0 ? [`${plural(hidden, 'earlier step')} left out.`] : []),
      ...this.steps.map(({ text }) => codeBlock(text)),
    ];
    return {
      answer: this.soFar() || shorten(closing, MAX_ANSWER_LENGTH) || undefined,
      details: details.join('\n') || undefined,
      notices: denials.length > 0 ? [describeDenials(denials)] : [],
    };
  }

  /** Of an overlong answer the end is kept, as that is where the conclusion stands. */
  private soFar(): string {
    const text = [this.said, this.partial].filter(Boolean).join('\n\n');
    return text.length > MAX_ANSWER_LENGTH ? `(The start is left out.) …${text.slice(-MAX_ANSWER_LENGTH)}` : text;
  }

  private readLine(line: string): void {
    const record = parseRecord(line);
    if (record.type === undefined && line.trim()) this.complain(`${clip(line)}\n`);
    if (record.parent_tool_use_id) return;
    const sessionId = stringOf(record.session_id);
    // Hooks that run before a resumed conversation is loaded report under an id that is never stored.
    const isSettled = record.type !== 'system' || record.subtype === 'init';
    if (isSettled && !record.is_error && SESSION_ID.test(sessionId)) this.sessionId = sessionId;
    if (record.type === 'result') this.result = record;
    else if (record.type === 'stream_event') this.readDelta(fieldsOf(fieldsOf(record.event).delta));
    else if (record.type === 'assistant') for (const block of blocksOf(record)) this.readBlock(block);
    else if (record.type === 'user') for (const block of blocksOf(record)) this.readToolResult(block);
  }

  private readDelta({ type, text }: Fields): void {
    if (type !== 'text_delta' || this.partial.length > MAX_ANSWER_LENGTH) return;
    this.partial += stringOf(text);
    this.live.text(this.soFar());
  }

  private readBlock({ type, text, thinking, id, name, input }: Fields): void {
    if (type === 'text') {
      this.partial = stringOf(text).trim();
      [this.said, this.partial] = [this.soFar(), ''];
      this.live.text(this.said);
    } else if (type === 'tool_use') {
      this.addStep(`${stringOf(name)} ${clip(JSON.stringify(input ?? {}))}`, id);
      this.live.tool(stringOf(name));
    } else if (type === 'thinking' && stringOf(thinking)) {
      this.addStep(`Thinking: ${clip(stringOf(thinking))}`);
    }
  }

  private readToolResult(block: Fields): void {
    const step = block.type === 'tool_result' && this.steps.find(({ id }) => id === block.tool_use_id);
    if (step) step.text += `\n→ ${block.is_error ? 'failed: ' : ''}${clip(textsOf(block).join('\n'))}`;
  }

  private addStep(text: string, id?: unknown): void {
    this.stepCount++;
    if (this.steps.push({ id, text }) > MAX_STEPS_SHOWN) this.steps.shift();
  }
}
