import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv2020 } from 'ajv/dist/2020.js';
import avro from 'avsc';
import protobuf from 'protobufjs';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { z } from 'zod';
import { toAvro } from '../../src/schema/export/avro.ts';
import { toRecordType } from '../../src/schema/export/columns.ts';
import { exportFormat } from '../../src/schema/export/export.ts';
import { numberFields, toProtobuf } from '../../src/schema/export/protobuf.ts';
import { pascalCase } from '../../src/schema/export/typescript.ts';
import { configFormat } from '../../src/schema/formats/config.ts';
import { markedJsonSchema } from '../../src/schema/json-schema.ts';
import { FORMATS, PIPELINE_FORMATS } from '../../src/schema/registry.ts';
import { scratch } from '../support/home.ts';
import { ROOT, sampleRecords } from './samples.ts';

const RECORD_FORMATS = FORMATS.filter((format) => format !== configFormat);
const recordsOf = (format) => sampleRecords(format.name, format.version).map(format.parse);
const validatorOf = (format) =>
  new Ajv2020({ validateFormats: false, allowUnionTypes: true }).compile(
    JSON.parse(exportFormat(format, 'json-schema')),
  );
const withoutNulls = (record: object) => JSON.parse(JSON.stringify(record, (_, value) => value ?? undefined));
const recordType = (shape: object) => toRecordType('row', markedJsonSchema(z.object(shape)));

function throughAvro(schema: string, record: object) {
  const type = avro.Type.forSchema(JSON.parse(schema));
  return withoutNulls(type.fromBuffer(type.toBuffer(record)));
}

function throughProtobuf(writer: string, name: string, record: object, reader = writer) {
  const [from, to] = [writer, reader].map((text) =>
    protobuf.parse(text, { keepCase: true }).root.lookupType(`conure.${name}`),
  );
  expect(from.verify(record)).toBeNull();
  return to.toObject(to.decode(from.encode(record).finish()), { longs: Number, defaults: true });
}

describe('JSON Schema', () => {
  it.each(RECORD_FORMATS)('of $name admits real records and refuses others', (format) => {
    const validate = validatorOf(format);
    for (const record of recordsOf(format))
      expect([validate(record), validate({ ...record, v: 0 })]).toEqual([true, false]);
    expect(validate.schema).toHaveProperty('description');
  });

  it('of the config admits a file as it is written, and refuses slips', () => {
    const validate = validatorOf(configFormat);
    validate(parse(readFileSync(join(ROOT, 'formats/config/v2.sample.yaml'), 'utf8')));
    expect(validate.errors).toBeNull();
    for (const gateway of [{ prot: 1 }, { port: 'eighty' }, { port: 99_999 }])
      expect(validate({ version: 2, gateway })).toBe(false);
  });
});

it('exports TypeScript that types real records, and makes a missing step a compile error', () => {
  const dir = scratch();
  const uses = RECORD_FORMATS.map(
    (format) =>
      `export const all${pascalCase(format.name)}: ${pascalCase(format.name)}[] = ${JSON.stringify(recordsOf(format))};`,
  );
  const wrong = '// @ts-expect-error\nexport const wrong: Config = { version: 2, gateway: { port: true } };';
  writeFileSync(
    join(dir, 'exported.mts'),
    [...FORMATS.map((format) => exportFormat(format, 'typescript')), ...uses, wrong].join('\n'),
  );
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --allowImportingTsExtensions --types node';
  const files = [join(dir, 'exported.mts'), 'test/schema/fixtures/types.ts'];
  const tsc = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...files], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  expect([tsc.stdout, tsc.status]).toEqual(['', 0]);
});

describe('Avro and Protobuf', () => {
  it.each(PIPELINE_FORMATS)('carry real $name records', (format) => {
    for (const record of recordsOf(format)) {
      expect(throughAvro(exportFormat(format, 'avro'), record)).toEqual(withoutNulls(record));
      expect(throughProtobuf(exportFormat(format, 'protobuf'), pascalCase(format.name), record)).toMatchObject(
        withoutNulls(record),
      );
    }
  });

  it('carry lists, maps and inner records, and the rest as JSON text', () => {
    const type = recordType({
      argv: z.array(z.string()),
      counts: z.record(z.string(), z.int()),
      who: z.object({ mode: z.enum(['read-only']) }).optional(),
      extra: z.unknown(),
    });
    const record = { argv: ['a'], counts: { b: 2 }, who: { mode: 'read-only' }, extra: '[1]' };
    expect(throughAvro(toAvro(type), record)).toEqual(record);
    expect(throughProtobuf(toProtobuf(type, {}), 'Row', record)).toEqual(record);
  });

  it('keeps field numbers when fields are added, moved and removed', () => {
    const before = recordType({ kept: z.string(), gone: z.string() });
    const after = toProtobuf(recordType({ added: z.string(), kept: z.string() }), numberFields({}, before));
    expect(after).toContain('reserved 2;');
    expect(throughProtobuf(toProtobuf(before, {}), 'Row', { kept: 'k', gone: 'g' }, after)).toEqual({
      kept: 'k',
      added: '',
    });
  });
});
