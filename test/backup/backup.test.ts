import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import Sqlite from 'better-sqlite3';
import { Header, list } from 'tar';
import { describe, expect, it } from 'vitest';
import { writeBackup } from '../../src/backup/backup.ts';
import { layoutOf } from '../../src/backup/layout.ts';
import { restoreBackup } from '../../src/backup/restore.ts';
import { importFromCiana } from '../../src/import/ciana.ts';
import { filesUnder } from '../support/files.ts';
import { makeHome, scratch } from '../support/home.ts';
import { describePostgres, freshDatabase } from '../support/postgres.ts';
import { until } from '../support/wait.ts';
import { makeWorld, wordsOf } from '../support/world.ts';

const MANIFEST = { path: 'conure-backup.json', text: '{"v":1,"created_at":"today","store":"sqlite"}' };
const link = (path: string, linkpath: string, type = 'SymbolicLink') => ({ path, linkpath, type });

function archiveOf(...entries) {
  const blocks = entries.flatMap(({ text = '', ...fields }) => {
    const body = Buffer.from(text);
    const header = new Header({ type: 'File', mode: 0o4777, size: body.length, ...fields });
    header.encode();
    return [header.block, body, Buffer.alloc((512 - (body.length % 512)) % 512)];
  });
  const file = join(scratch(), 'made.tar.gz');
  writeFileSync(file, gzipSync(Buffer.concat([...blocks, Buffer.alloc(1024)])));
  return file;
}

describe('backup and restore', () => {
  it('saves a running Conure, refuses to restore under it, and then brings that moment back', async () => {
    const { home, embed, ask, model } = await makeWorld();
    const { app } = await embed();
    await ask('before');
    home.write('workspace/MEMORY.md', 'early');
    const file = join(home.dir, 'saved.tar.gz');
    expect((await home.run(['backup', file])).code).toBe(0);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const modes = {};
    await list({ file, onReadEntry: ({ path, mode }) => Object.assign(modes, { [path]: mode }) });
    expect(modes).toMatchObject({ 'data/': 0o700, 'workspace/': 0o700 });
    await ask('after');
    home.write('workspace/MEMORY.md', 'late');
    await expect(restoreBackup(layoutOf(home.runtime()), file)).rejects.toThrow('Stop it first');
    await app.stop();

    const { code, stdout } = await home.run(['restore', file]);
    expect(code).toBe(0);
    expect(filesUnder(home.workspace)).toEqual({ 'MEMORY.md': 'early' });
    const kept = filesUnder(/before is in (\S+)\. /.exec(stdout)[1]);
    expect([kept['workspace/MEMORY.md'], kept['data/conure.db'].includes('re: after')]).toEqual(['late', true]);
    await embed();
    await ask('again');
    expect(model.requests.at(-1).messages.map(({ text }) => wordsOf(text))).toEqual(['before', 're: before', 'again']);
  });

  it('takes only committed rows while a transaction is open', async () => {
    const [home, other, file] = [makeHome(), makeHome(), join(scratch(), 'b')];
    const db = new Sqlite(join(home.data, 'conure.db'));
    db.exec('PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1); BEGIN; INSERT INTO t VALUES (2)');
    await writeBackup(layoutOf(home.runtime()), file).finally(() => db.close());
    await restoreBackup(layoutOf(other.runtime()), file);
    const copy = new Sqlite(join(other.data, 'conure.db'));
    expect(copy.prepare('SELECT n FROM t').all()).toEqual([{ n: 1 }]);
    copy.close();
  });

  it('leaves the config and .env alone when the workspace holds them and the data', async () => {
    const [home, file] = [makeHome({ agent: { workspace: '.', data_dir: 'state/data' } }), join(scratch(), 'b')];
    for (const name of ['.env', 'a.md', 'state/b.md', 'state/data/audit.jsonl']) home.write(name, 'A=early');
    symlinkSync('../a.md', join(home.dir, 'state/link'));
    await writeBackup(layoutOf(home.runtime()), file);
    for (const name of ['.env', 'a.md', 'state/b.md', 'state/data/audit.jsonl']) home.write(name, 'A=late');
    await restoreBackup(layoutOf(home.runtime()), file);
    expect(filesUnder(home.dir)).toMatchObject({
      '.env': 'A=late',
      'a.md': 'A=early',
      'state/b.md': 'A=early',
      'state/link': '-> ../a.md',
      'state/data/audit.jsonl': 'A=early',
    });
  });

  it('writes no backup over a file, or where the agent could read it', async () => {
    const home = makeHome();
    await expect(writeBackup(layoutOf(home.runtime()), home.file)).rejects.toThrow('exists already');
    await expect(writeBackup(layoutOf(home.runtime()), join(home.workspace, 'b'))).rejects.toThrow('outside');
  });

  it('refuses a stray path, a hard link, a damaged file or a newer one, and changes nothing', async () => {
    const home = makeHome();
    home.write('workspace/MEMORY.md', 'mine');
    const cut = archiveOf(MANIFEST, { path: 'workspace/a', text: crypto.getRandomValues(new Uint8Array(4000)) });
    writeFileSync(cut, readFileSync(cut).subarray(0, 2000));
    const newer = new Sqlite(':memory:').exec('PRAGMA user_version = 999');
    for (const [file, cause] of [
      [archiveOf(MANIFEST, { path: 'workspace/../../../stray' }), 'has no place'],
      [archiveOf(MANIFEST, { path: join(home.dir, 'stray') }), 'has no place'],
      [archiveOf(MANIFEST, link('workspace/a', home.file, 'Link')), 'has no place'],
      [archiveOf({ path: 'workspace/a' }), 'no conure-backup.json'],
      [archiveOf({ ...MANIFEST, text: '{"v":2}' }), 'newer Conure'],
      [archiveOf({ ...MANIFEST, text: MANIFEST.text.replace('sqlite', 'postgres') }), 'Set store.url'],
      [archiveOf(MANIFEST, { path: 'data/conure.db', text: 'damaged'.repeat(99) }), 'not a database'],
      [archiveOf(MANIFEST, { path: 'data/conure.db', text: newer.serialize() }), 'version 999'],
      [cut, 'no whole backup'],
      [home.file, 'no whole backup'],
    ]) {
      await expect(restoreBackup(layoutOf(home.runtime()), file)).rejects.toThrow(cause);
    }
    newer.close();
    expect(Object.keys(filesUnder(home.dir))).toEqual(['config.yaml', 'data/conure.lock', 'workspace/MEMORY.md']);
  });

  it('makes no link that leads out of the workspace, writes through none, and trusts no mode', async () => {
    const [home, outside] = [makeHome(), scratch()];
    rmSync(home.workspace, { recursive: true });
    const links = [
      link('workspace/out', outside),
      link('data/audit.jsonl', '../config.yaml'),
      link('workspace/up', 'here/..'),
      link('workspace/here', '.'),
    ];
    const file = archiveOf(MANIFEST, ...links, { path: 'workspace/out/a', text: 'a' });
    const { unmadeLinks } = await restoreBackup(layoutOf(home.runtime()), file);
    expect(unmadeLinks.map(({ path }) => path)).toEqual(['workspace/out', 'data/audit.jsonl', 'workspace/up']);
    expect([readdirSync(outside), existsSync(join(home.data, 'audit.jsonl'))]).toEqual([[], false]);
    expect(statSync(join(home.workspace, 'out/a')).mode & 0o7777).toBe(0o700);
  });
});

describePostgres('on PostgreSQL', () => {
  it('doctor checks the database, backup says what it lacks, and restore and import wait for Conure to stop', async () => {
    const { home, embed, ask } = await makeWorld({ store: { url: await freshDatabase() } });
    const { app } = await embed();
    await ask('hello');
    const [doctor, backup] = await Promise.all([home.run(['doctor']), home.run(['backup', 'saved'])]);
    expect(doctor.stdout).toContain('database: PostgreSQL: 1 thread');
    expect(backup).toMatchObject({ code: 0, stderr: expect.stringContaining('pg_dump') });
    expect((await home.run(['restore', 'saved'])).stderr).toContain('Stop it first');
    await expect(importFromCiana(makeHome().dir, home.file, home.env)).rejects.toThrow('Stop it first');
    await app.stop();
    await until(async () => (await home.run(['restore', 'saved'])).stdout.includes('pg_restore'), 'the restore');
  });
});
