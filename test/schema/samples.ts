import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const ROOT = resolve(import.meta.dirname, '../..');

export function sampleRecords(name: string, version: number) {
  const text = readFileSync(join(ROOT, `formats/${name}/v${version}.sample.jsonl`), 'utf8');
  return text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}
