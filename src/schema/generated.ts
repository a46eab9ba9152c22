import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { configReference } from '../config/reference.ts';
import { toRecordType } from './export/columns.ts';
import { exportFormat } from './export/export.ts';
import { type FieldNumbers, numberFields } from './export/protobuf.ts';
import type { Format } from './format.ts';
import { configFormat } from './formats/config.ts';
import { type JsonSchema, jsonSchemaOf } from './json-schema.ts';
import { FORMATS, PIPELINE_FORMATS } from './registry.ts';
import { brokenPromises, missingSteps, snapshotOf } from './snapshots.ts';

const FIELD_NUMBERS = 'src/schema/export/field-numbers.json';
const MANUAL = 'docs/configuration.md';
const REFERENCE_MARK = '<!-- The rest of this page is written by `npm run generate`. -->';

const toJson = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
const snapshotFile = ({ name }: Format<unknown>, version: number): string => `formats/${name}/v${version}.schema.json`;
const versionsOf = ({ versions }: Format<unknown>): number[] => versions.map((_, index) => index + 1);

/** Every file that follows from the schemas, by its path under the repository's `root`, as it ought to be. */
export function generatedFiles(root: string): Map<string, string> {
  const read = (file: string): string => readFileSync(join(root, file), 'utf8');
  const records = PIPELINE_FORMATS.flatMap((format) =>
    versionsOf(format).map((version) => toRecordType(format.name, jsonSchemaOf(format, version))),
  );
  const snapshots = FORMATS.flatMap((format) =>
    versionsOf(format).map((version) => [snapshotFile(format, version), toJson(snapshotOf(format, version))] as const),
  );
  return new Map([
    ['config.schema.json', exportFormat(configFormat, 'json-schema')],
    [MANUAL, `${read(MANUAL).split(REFERENCE_MARK)[0]}${REFERENCE_MARK}\n\n${configReference()}\n`],
    [FIELD_NUMBERS, toJson(records.reduce<FieldNumbers>(numberFields, JSON.parse(read(FIELD_NUMBERS))))],
    ...snapshots,
  ]);
}

/** Why the snapshots under `root` must not be rewritten. With `unreleased`, each format's newest version is free. */
export function incompatibilities(root: string, unreleased: boolean): string[] {
  return FORMATS.flatMap((format) => {
    const committed: JsonSchema[] = [];
    const next = (): string => join(root, snapshotFile(format, committed.length + 1));
    while (existsSync(next())) committed.push(JSON.parse(readFileSync(next(), 'utf8')));
    return [
      ...brokenPromises(format, unreleased ? committed.slice(0, format.version - 1) : committed),
      ...missingSteps(format),
    ];
  });
}
