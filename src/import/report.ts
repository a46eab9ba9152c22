import { plural } from '../util/text.ts';

const KINDS = [
  'config file',
  'variable',
  'workspace file',
  'skill',
  'counter',
  'task',
  'conversation',
  'message',
] as const;
type Kind = (typeof KINDS)[number];

/** What an import took, what it could not, and what the owner should know. */
export class Report {
  /** Counts of what was new in this run. */
  readonly taken = Object.fromEntries(KINDS.map((kind) => [kind, 0])) as Record<Kind, number>;
  readonly left: string[] = [];
  readonly notes: string[] = [];

  toText(): string {
    const counts = KINDS.filter((kind) => this.taken[kind] > 0).map((kind) => plural(this.taken[kind], kind));
    const list = (title: string, lines: readonly string[]): string[] =>
      lines.length > 0 ? ['', title, ...lines.map((line) => `- ${line}`)] : [];
    return [
      counts.length > 0 ? `Took ${counts.join(', ')}.` : 'There was nothing new to take.',
      ...list('Not taken:', this.left),
      ...list('To know:', this.notes),
    ].join('\n');
  }
}
