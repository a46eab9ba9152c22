import { emitKeypressEvents, type Key } from 'node:readline';
import { revealHidden, shorten } from '../../util/text.ts';
import type { PendingApproval } from '../protocol.ts';
import type { Approvals } from './approvals.ts';

const ENTER_SCREEN = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE_SCREEN = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const KEYS = '↑↓ select  a approve  r reject  PgUp PgDn Home End scroll  q quit';
const KEPT_LINES = 5000;
const LISTED = 5;

const reversed = (text: string): string => `\x1b[7m${text}\x1b[0m`;

/** Any character that might be wide counts as two columns, so that no part of a command falls off the edge. */
function wrap(text: string, columns: number): string[] {
  const rows: string[] = [];
  for (const line of revealHidden(text).split('\n')) {
    let [row, width] = ['', 0];
    for (const character of line) {
      const needed = character < '\u1100' ? 1 : 2;
      if (width + needed > columns) {
        rows.push(row);
        [row, width] = ['', 0];
      }
      row += character;
      width += needed;
    }
    rows.push(row);
  }
  return rows;
}

const onOneLine = (text: string): string => text.replaceAll('\n', '\\n');

/** The terminal of `conure gateway`: pending approvals above a scrolling log. */
export class ApprovalConsole {
  private readonly log: string[] = [];
  private pending: PendingApproval[] = [];
  private selectedId?: string;
  /** The page of the selected request that is shown, and whether it is the last. */
  private page = { index: 0, isLast: false };
  /** Rows of the log below its view. */
  private scrolled = 0;
  private logRows = 1;
  private title?: string;
  private drawing?: NodeJS.Immediate;

  print(text: string): void {
    const rows = wrap(shorten(text, 2000), process.stdout.columns || 80);
    this.log.push(...rows);
    this.log.splice(0, this.log.length - KEPT_LINES);
    if (this.scrolled > 0) this.scrolled += rows.length;
    this.drawing ??= setImmediate(() => this.draw());
  }

  printLog(jsonLine: string): void {
    const { time, level, msg, ...fields } = JSON.parse(jsonLine) as Record<string, unknown>;
    const details = Object.entries(fields).map(([key, value]) => `  ${key}=${value}`);
    this.print(onOneLine(`${new Date(String(time)).toTimeString().slice(0, 8)} ${level} ${msg}${details.join('')}`));
  }

  open(approvals: Approvals, title: string, quit: () => void): void {
    this.title = title;
    process.stdout.write(ENTER_SCREEN);
    process.stdout.on('resize', () => this.draw());
    process.once('exit', () => this.close());
    emitKeypressEvents(process.stdin);
    process.stdin.setRawMode(true).on('keypress', (_, key: Key) => {
      if (key.name === 'q' || (key.ctrl && key.name === 'c')) quit();
      else if (!key.ctrl && !key.meta) this.press(key.name, approvals);
      this.draw();
    });
    approvals.attend('console', (pending) => {
      // When the selected request is withdrawn, no other slides under a key that is already on its way down.
      if (this.pending.length === 0) this.select(pending[0]);
      this.pending = pending;
      this.draw();
    });
  }

  close(): void {
    if (this.title !== undefined) process.stdout.write(LEAVE_SCREEN);
    this.title = undefined;
  }

  private get position(): number {
    return this.pending.findIndex(({ id }) => id === this.selectedId);
  }

  private select(request: PendingApproval | undefined): void {
    this.selectedId = request?.id;
    this.page = { index: 0, isLast: false };
  }

  private press(key: string | undefined, approvals: Approvals): void {
    const { position, page } = this;
    const selectAt = (index: number): void =>
      this.select(this.pending[Math.max(0, Math.min(index, this.pending.length - 1))]);
    if (key === 'up' || key === 'down') selectAt(position + (key === 'up' ? -1 : 1));
    else if (key === 'left' || key === 'right') page.index = Math.max(0, page.index + (key === 'left' ? -1 : 1));
    else if (key === 'pageup' || key === 'pagedown') this.scrolled += key === 'pageup' ? this.logRows : -this.logRows;
    else if (key === 'home' || key === 'end') this.scrolled = key === 'home' ? this.log.length : 0;
    else if (key === 'r' || (key === 'a' && page.isLast)) {
      if (this.selectedId && approvals.answer(this.selectedId, { approve: key === 'a', by: 'console' }))
        selectAt(position);
    }
  }

  private details(columns: number, room: number): string[] {
    const request = this.pending[this.position];
    if (!request) return this.pending.length > 0 ? ['Select a request with ↑ or ↓.'] : [];
    const { requester, cwd, reason, command, change } = request;
    const fields = [`From:    ${requester}`, `Folder:  ${cwd}`, `Reason:  ${reason}`, `Command: ${command}`];
    const rows = wrap([...fields.map(onOneLine), ...(change ? [change] : [])].join('\n'), columns);
    const pages = Math.ceil(rows.length / room);
    const index = Math.min(this.page.index, pages - 1);
    this.page = { index, isLast: index === pages - 1 };
    const note = `Page ${index + 1} of ${pages}. ← → turn; approve on the last page.`;
    return [...rows.slice(index * room, (index + 1) * room), ...(pages > 1 ? [reversed(note)] : [])];
  }

  private draw(): void {
    clearImmediate(this.drawing);
    this.drawing = undefined;
    if (this.title === undefined) return;
    const [columns, height] = [process.stdout.columns || 80, process.stdout.rows || 24];
    const listed = Math.max(1, Math.min(LISTED, Math.floor(height / 6)));
    const first = Math.max(0, this.position - listed + 1);
    const list = this.pending.slice(first, first + listed).map(({ id, bridge, command }) => {
      const line = shorten(revealHidden(onOneLine(shorten(`[${bridge}] ${command}`, columns))), columns - 2);
      return id === this.selectedId ? reversed(`> ${line}`) : `  ${line}`;
    });
    const top = [
      reversed(` ${this.title} `),
      `Pending approvals: ${this.pending.length}`,
      ...list,
      ...this.details(columns, Math.max(1, height - list.length - 9)),
    ];
    this.logRows = Math.max(1, height - top.length - 2);
    this.scrolled = Math.max(0, Math.min(this.scrolled, this.log.length - this.logRows));
    const end = this.log.length - this.scrolled;
    const view = this.log.slice(Math.max(0, end - this.logRows), end);
    const divider = `── Log ${this.scrolled > 0 ? `(${this.scrolled} more below) ` : ''}`.padEnd(columns, '─');
    const rows = [...top, divider, ...view, ...Array<string>(this.logRows - view.length).fill(''), reversed(KEYS)];
    process.stdout.write(
      `\x1b[H${rows
        .slice(0, height)
        .map((row) => `\x1b[2K${row}`)
        .join('\r\n')}`,
    );
  }
}
