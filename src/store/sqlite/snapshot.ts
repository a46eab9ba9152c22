import type Sqlite from 'better-sqlite3';
import { messageOf, UserError } from '../../util/errors.ts';
import { refuseNewer } from '../migrations.ts';
import { openFile, SQLITE_MIGRATIONS } from './connection.ts';

/** Never migrates, so that a database of any release can be copied or examined as it is. */
function withDatabase(file: string, use: (db: Sqlite.Database) => void): void {
  let db: Sqlite.Database | undefined;
  try {
    db = openFile(file, { fileMustExist: true, timeout: 5000 });
    use(db);
  } catch (error) {
    throw error instanceof UserError ? error : new UserError(`Cannot read ${file}: ${messageOf(error)}.`);
  } finally {
    db?.close();
  }
}

/** Copies the database as it is at one moment, while another process may go on writing to it. */
export function snapshotDatabase(file: string, copy: string): void {
  withDatabase(file, (db) => db.prepare('VACUUM INTO ?').run(copy));
}

/** Throws a UserError unless the file is a sound database that this release can use. */
export function verifyDatabase(file: string, name = file): void {
  withDatabase(file, (db) => {
    refuseNewer(name, Number(db.pragma('user_version', { simple: true })), SQLITE_MIGRATIONS.length);
    const verdict = db.pragma('quick_check(1)', { simple: true });
    if (verdict !== 'ok') throw new UserError(`${name} is damaged (${verdict}).`);
  });
}
