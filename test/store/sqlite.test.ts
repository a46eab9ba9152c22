import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { connect, DATABASE_FILE, openFile, SQLITE_MIGRATIONS } from '../../src/store/sqlite/connection.ts';
import { claimStore } from '../../src/store/store.ts';
import { scratch } from '../support/home.ts';
import { openNode } from '../support/postgres.ts';
import { storeContract } from './contract.ts';

describe('the store on SQLite', () => storeContract(async () => undefined));

describe('a SQLite file', () => {
  const version = SQLITE_MIGRATIONS.length;
  function used() {
    const dir = scratch();
    connect(dir).exec("INSERT INTO settings VALUES ('kept', '1')").close();
    return { dir, file: join(dir, DATABASE_FILE) };
  }
  function examine(file: string) {
    const db = new Sqlite(file);
    const keys = db.prepare('SELECT key FROM settings').pluck().all();
    const found = { keys, version: db.pragma('user_version', { simple: true }) };
    db.close();
    return found;
  }

  it('is copied, for its owner only, before a migration changes it', () => {
    const { dir, file } = used();
    const snapshot = `${file}.v${version}.bak`;
    expect(existsSync(snapshot)).toBe(false);
    connect(dir, [...SQLITE_MIGRATIONS, 'DELETE FROM settings']).close();
    expect(examine(file)).toEqual({ keys: [], version: version + 1 });
    expect(examine(snapshot)).toEqual({ keys: ['kept'], version });
    expect(statSync(snapshot).mode & 0o777).toBe(0o600);
  });

  it('is left as it was by a migration that fails halfway', () => {
    const { dir, file } = used();
    expect(() => connect(dir, [...SQLITE_MIGRATIONS, 'DELETE FROM settings', 'DROP TABLE absent'])).toThrow('absent');
    expect(examine(file)).toEqual({ keys: ['kept'], version });
  });

  it('is refused and untouched when a newer release wrote it', () => {
    const { dir, file } = used();
    connect(dir, [...SQLITE_MIGRATIONS, 'CREATE TABLE later (id)']).close();
    const before = readFileSync(file);
    expect(() => connect(dir)).toThrow('newer Conure');
    expect(readFileSync(file).equals(before)).toBe(true);
  });

  it("is not blamed when the driver's binary does not fit this Node", () => {
    const { dir, file } = used();
    const nativeBinding = join(dir, 'other.node');
    writeFileSync(nativeBinding, 'built for another Node');
    expect(() => openFile(file, { nativeBinding })).toThrow('npm rebuild better-sqlite3');
  });

  it('serves one process at a time', async () => {
    const { home } = await openNode();
    await expect(claimStore(home.runtime())).rejects.toThrow('already using');
  });
});
