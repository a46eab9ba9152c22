import { mkdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Runtime } from '../../runtime.ts';
import type { AuditRecord } from '../../schema/formats/audit.ts';
import { appendJsonLine } from '../../util/files.ts';
import { shorten } from '../../util/text.ts';

const ROTATE_AT_BYTES = 50_000_000;
const MAX_FIELD_LENGTH = 20_000;

/** Secrets that the config does not know, found by what stands before them. */
const LABELLED_SECRETS = [
  /((?:password|passwd|secret|token|api[_-]?key)["']?[=:] ?["']?)[^\s'"&]+/gi,
  /(--(?:password|secret|token|api-key) |\b(?:Bearer|Basic) )(?:'[^']*'|[^\s'"]+)/gi,
  /(:\/\/[^\s/:@]{1,200}:)[^\s/@]{1,500}(?=@)/g,
];

export type AuditEntry = Omit<AuditRecord, 'v' | 'ts'>;

export class Audit {
  /** Told of each record, for a gateway that shows its work. */
  onRecord?: (record: AuditRecord) => void;

  constructor(private readonly runtime: Runtime) {}

  /** Throws when the record cannot be written, so that nothing runs unrecorded. */
  write(entry: AuditEntry): void {
    const { config, clock, redact } = this.runtime;
    const clean = (text: string): string =>
      LABELLED_SECRETS.reduce(
        (rest, pattern) => rest.replace(pattern, '$1[redacted]'),
        shorten(redact(text), MAX_FIELD_LENGTH),
      );
    const record: AuditRecord = { v: 1, ts: new Date(clock.now()).toISOString(), ...entry };
    for (const field of ['requester', 'bridge', 'command', 'cwd', 'reason'] as const) {
      if (record[field]) record[field] = clean(record[field]);
    }
    const file = join(config.agent.data_dir, 'audit.jsonl');
    const size = statSync(file, { throwIfNoEntry: false })?.size;
    if (size === undefined) mkdirSync(config.agent.data_dir, { recursive: true, mode: 0o700 });
    else if (size > ROTATE_AT_BYTES) renameSync(file, join(config.agent.data_dir, 'audit.1.jsonl'));
    appendJsonLine(file, record);
    this.onRecord?.(record);
  }
}
