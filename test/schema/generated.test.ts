import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadConfig } from '../../src/config/load.ts';
import { generatedFiles, incompatibilities } from '../../src/schema/generated.ts';
import { FORMATS } from '../../src/schema/registry.ts';
import { scratch } from '../support/home.ts';
import { ROOT, sampleRecords } from './samples.ts';

it('no format has changed incompatibly without a new version and step', () => {
  expect(incompatibilities(ROOT, false), 'For an unreleased version, run `npm run generate -- --unreleased`').toEqual(
    [],
  );
});

it('the generated files are current', () => {
  const stale = [...generatedFiles(ROOT)]
    .filter(([file, content]) => !existsSync(join(ROOT, file)) || readFileSync(join(ROOT, file), 'utf8') !== content)
    .map(([file]) => file);
  expect(stale, 'Run `npm run generate` and commit what it writes').toEqual([]);
});

it('only the newest version of a format can be called unreleased', () => {
  const root = scratch();
  cpSync(join(ROOT, 'formats'), join(root, 'formats'), { recursive: true });
  for (const name of ['task', 'config'])
    writeFileSync(join(root, `formats/${name}/v1.schema.json`), '{"type": "string"}');
  expect(incompatibilities(root, false).join()).toMatch(/config@1 changed.*task@1 changed/s);
  expect(incompatibilities(root, true)).toEqual([expect.stringContaining('config@1 changed')]);
});

it.each(FORMATS.flatMap((format) => format.versions.map((_, index) => [format.name, index + 1, format] as const)))(
  'the sample of %s version %i still reads',
  (name, version, format) => {
    const read =
      name === 'config'
        ? [loadConfig(join(ROOT, `formats/config/v${version}.sample.yaml`), {}).config]
        : sampleRecords(name, version).map(format.parse);
    for (const record of read) expect(record).toHaveProperty(format.key, format.version);
  },
);
