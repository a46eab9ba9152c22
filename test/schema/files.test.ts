import { appendFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { validateRecords } from '../../src/cli/schema-records.ts';
import { migrateFile, scanFile } from '../../src/schema/migrate-file.ts';
import { makeHome, scratch } from '../support/home.ts';
import { person } from './fixtures/formats.ts';
import { ROOT } from './samples.ts';

const OLD = '{"v":1,"name":"Zoë 🦜"}\n';
const NEW = '{"v":3,"first":"Zoë","last":"🦜","tags":[]}\n';
const read = (file: string) => readFileSync(file, 'utf8');

function fileOf(content: string | Buffer) {
  const file = join(scratch(), 'people.jsonl');
  writeFileSync(file, content, { mode: 0o600 });
  return file;
}

describe('migrating a file', () => {
  it('reports bad records by line and keeps them aside, byte for byte', async () => {
    const current = '{"v": 3, "first": "a", "last": "b", "unknown": 1}\n';
    const bad = Buffer.from('{"v":9}\n{"v":1,"name":"caf\xe9 x"}\n{"v":1,"na', 'latin1');
    const original = Buffer.concat([Buffer.from(`${OLD}\n${current}`), bad]);
    const file = fileOf(original);
    const errors: string[] = [];
    const result = await migrateFile(person, file, { onError: (line, reason) => errors.push(`${line}: ${reason}`) });
    expect(result).toMatchObject({ migrated: 1, current: 1, rejected: 3, bytesRead: original.length });
    expect(errors.join('\n')).toMatch(/^4: .*version 9.*\n5: .*not UTF-8.*\n6: .*JSON/);
    expect(read(file)).toBe(NEW + current);
    expect(readFileSync(`${file}.rejected`, 'latin1')).toBe(`${bad.toString('latin1')}\n`);
    expect(readFileSync(`${file}.bak`)).toEqual(original);
    expect(statSync(file).mode & 0o777).toBe(0o600);

    expect(await migrateFile(person, file, {})).not.toHaveProperty('output');
    expect(readdirSync(dirname(file))).toHaveLength(3);
  });

  it.each(['utf8', 'utf16le'] as const)('reads %s with a mark and CRLF, across reads', async (encoding) => {
    const file = fileOf(Buffer.from(`\uFEFF${OLD.repeat(5000).replaceAll('\n', '\r\n')}`, encoding));
    await migrateFile(person, file, {});
    expect(read(file)).toBe(NEW.repeat(5000));
  });

  it('goes down into a new file, and will not overwrite one', async () => {
    const file = fileOf(NEW);
    const options = { to: 1, out: `${file}.old` };
    await migrateFile(person, file, options);
    expect([read(file), read(options.out)]).toEqual([NEW, OLD]);
    await expect(migrateFile(person, file, options)).rejects.toThrow(/exists already/);
  });

  it('hands on small batches, with progress, whatever the size of the file', async () => {
    const [batches, progress]: number[][] = [[], []];
    const onProgress = ({ migrated }) => progress.push(migrated);
    await scanFile(person, fileOf(OLD.repeat(20_000)), { onProgress }, async (good) => batches.push(good.length));
    expect(Math.max(...batches)).toBeLessThan(150_000);
    expect(new Set(progress).size).toBeGreaterThan(5);
    expect(progress.at(-1)).toBe(20_000);
  });

  it('sets aside a line past the limit and goes on', async () => {
    const size = 17 * 1024 * 1024;
    const file = fileOf(`${'x'.repeat(size)}\n${OLD}`);
    expect(await migrateFile(person, file, {})).toMatchObject({ rejected: 1, migrated: 1 });
    expect(statSync(`${file}.rejected`).size).toBe(size + 1);
  });

  it('leaves a file of another format alone', async () => {
    const file = fileOf('{"role":"user"}\n');
    await expect(migrateFile(person, file, {})).rejects.toThrow(/nothing was written/);
    expect(readdirSync(dirname(file))).toEqual(['people.jsonl']);
  });

  it('does not replace a file that grows meanwhile', async () => {
    const file = fileOf(`${OLD}bad\n`);
    await expect(migrateFile(person, file, { onError: () => appendFileSync(file, NEW) })).rejects.toThrow(
      /changed while/,
    );
    expect(read(file)).toBe(`${OLD}bad\n${NEW}`);
    expect(readdirSync(dirname(file))).toEqual(['people.jsonl']);
  });
});

describe('conure schema', () => {
  it("validates and migrates CianaParrot's log", async () => {
    const home = makeHome();
    const file = home.write('log.jsonl', `${read(join(ROOT, 'formats/session-line/v1.sample.jsonl'))}torn`);
    const checked = await home.run(['schema', 'validate', 'session-line', 'log.jsonl']);
    expect(checked).toMatchObject({
      code: 1,
      stdout: '4 valid records, 1 bad.\n',
      stderr: expect.stringContaining('log.jsonl:5: '),
    });
    const migrated = await home.run(['schema', 'migrate', 'session-line', 'log.jsonl', '--json']);
    expect(JSON.parse(migrated.stdout)).toMatchObject({ migrated: 2, current: 2, rejected: 1, output: file });
  });

  it('says which file or folder is wrong', async () => {
    const file = fileOf(OLD);
    const folder = dirname(file);
    await expect(validateRecords('task', `${file}x`, {})).rejects.toThrow(`There is no file ${file}x.`);
    await expect(validateRecords('task', folder, {})).rejects.toThrow(`${folder} is a folder`);
    await expect(migrateFile(person, file, { out: join(folder, 'no/new') })).rejects.toThrow(`no folder ${folder}/no.`);
  });

  it('lists, exports and compares', async () => {
    const home = makeHome();
    const [list, proto, diff] = await Promise.all([
      home.run(['schema', 'list', '--json']),
      home.run(['schema', 'export', 'session-line@1', '--as', 'protobuf']),
      home.run(['schema', 'diff', join(ROOT, 'formats/config/v1.schema.json'), 'config']),
    ]);
    expect(JSON.parse(list.stdout)).toContainEqual(expect.objectContaining({ name: 'config', version: 2 }));
    expect(proto.stdout).toContain('optional string user_id = 6;');
    expect(diff.stdout).toMatch(/Breaking.*\| `avatar` \| removed \|/s);
  });
});
