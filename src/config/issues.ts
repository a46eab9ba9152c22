import type { z } from 'zod';
import { nearest } from './nearest.ts';
import type { KeyPath, Remark } from './tree.ts';

type Issue = z.core.$ZodIssue;

const KINDS: Readonly<Record<string, string>> = {
  string: 'text. Put it in quotes',
  number: 'a number, such as 20 or 0.5, with no unit, comma or leading zero',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list, such as [a, b]',
  object: 'keys indented under it',
  record: 'names indented under it',
};

/** Words zod's findings as fixes. A message that the schema itself gives takes precedence. Values are never quoted. */
export function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type') {
    return issue.input === undefined ? 'needs a value' : `expected ${KINDS[issue.expected] ?? issue.expected}`;
  }
  if (issue.code === 'invalid_value') {
    const choices = issue.values.map(String);
    const guess = typeof issue.input === 'string' ? nearest(issue.input, choices) : undefined;
    return `expected one of: ${choices.join(', ')}${guess ? `. Did you mean ${guess}?` : ''}`;
  }
  if (issue.code === 'invalid_format' && issue.format === 'url') {
    return 'expected a full address, such as https://example.com';
  }
  if (issue.code !== 'too_big' && issue.code !== 'too_small') return undefined;
  const unit = { string: ' characters', array: ' entries' }[issue.origin as string] ?? '';
  const exclusive = issue.inclusive === false;
  if (issue.code === 'too_big') return `must be ${exclusive ? 'below' : 'at most'} ${issue.maximum}${unit}`;
  return `must be ${exclusive ? 'above' : 'at least'} ${issue.minimum}${unit}`;
}

function ofUnion(branches: readonly Issue[][], path: KeyPath): Remark[] {
  const rightKind = branches.filter((issues) =>
    issues.some((issue) => issue.path.length > 0 || issue.code !== 'invalid_type'),
  );
  const [closest] = rightKind.sort((a, b) => a.length - b.length);
  if (closest) return toRemarks(closest, path);
  const wanted = new Set(branches.flat().map(({ message }) => message));
  return [{ path, text: `${[...wanted].join('; or ')}.` }];
}

export function toRemarks(issues: readonly Issue[], base: KeyPath = []): Remark[] {
  return issues.flatMap((issue) => {
    const path = [...base, ...(issue.path as KeyPath)];
    if (issue.code === 'invalid_union' && issue.errors.length > 0 && issue.message === 'Invalid input') {
      return ofUnion(issue.errors, path);
    }
    if (issue.code === 'invalid_key') return toRemarks(issue.issues, path);
    if (issue.code === 'unrecognized_keys') {
      return issue.keys.map((key) => ({
        path: [...path, key],
        text: 'unknown key. Remove it, or check its spelling.',
      }));
    }
    return [{ path, text: /[.?]$/.test(issue.message) ? issue.message : `${issue.message}.` }];
  });
}
