import { z } from 'zod';
import { text } from '../server/requests.ts';
import { bridgeField } from './tool.ts';

const OPERATIONS = [
  'create',
  'print',
  'find',
  'append',
  'prepend',
  'insert',
  'replace_range',
  'substitute',
  'apply_diff',
] as const;

/** Those that end in `?` may be left out. */
const FIELDS: Readonly<Record<(typeof OPERATIONS)[number], readonly string[]>> = {
  create: ['content', 'overwrite?'],
  print: ['start_line?', 'end_line?'],
  find: ['search', 'regex?', 'start_line?'],
  append: ['content'],
  prepend: ['content'],
  insert: ['content', 'line?', 'anchor?', 'position?'],
  replace_range: ['start_line', 'end_line', 'content'],
  substitute: ['search', 'content', 'regex?', 'all?'],
  apply_diff: ['diff'],
};

export const USAGE = OPERATIONS.map((operation) => `${operation}(${FIELDS[operation].join(', ')})`).join(', ');

/** Line ends match whatever their kind, and the file keeps its own. */
const lines = text.max(1_000_000).overwrite((value) => value.replace(/\r\n?/g, '\n').toWellFormed());
const lineNumber = z.int().min(1).optional();

// One flat object, as model providers refuse a union at the top of a tool's schema.
export const fileInput = z
  .strictObject({
    operation: z.enum(OPERATIONS),
    path: text.min(1).max(4096).describe('Absolute, or from the current directory.'),
    bridge: bridgeField,
    content: lines.optional().describe('The new text. In substitute with regex, $1 stands for a group.'),
    overwrite: z.boolean().optional().describe('Replace a file that exists.'),
    start_line: lineNumber.describe('From 1.'),
    end_line: lineNumber.describe('Included.'),
    line: lineNumber.describe('Where to insert; or give anchor.'),
    anchor: lines.min(1).optional().describe('Text that exactly one line holds.'),
    position: z.enum(['before', 'after']).optional().describe('Default: before a line, after an anchor.'),
    search: lines.min(1).optional(),
    regex: z.boolean().optional().describe('Read search as a JavaScript pattern; ^ and $ match at each line.'),
    all: z.boolean().optional().describe('Substitute every match. Without it there must be exactly one.'),
    diff: lines.min(1).optional().describe('A unified diff of this one file.'),
  })
  .superRefine(({ operation, path: _, bridge: __, ...given }, context) => {
    const fields = FIELDS[operation];
    const complain = (message: string): void => context.addIssue({ code: 'custom', message });
    for (const field of fields) if (!field.endsWith('?') && !(field in given)) complain(`${operation} needs ${field}`);
    for (const field of Object.keys(given)) {
      if (!fields.includes(field) && !fields.includes(`${field}?`))
        complain(`${operation} takes no ${field}, only ${fields.join(', ')}`);
    }
    if (operation === 'insert' && (given.line === undefined) === (given.anchor === undefined))
      complain('insert needs either line or anchor');
    if ((given.start_line ?? 1) > (given.end_line ?? Infinity)) complain('end_line comes before start_line');
  });

export type FileInput = z.output<typeof fileInput>;
