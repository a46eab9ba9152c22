import { chmodSync, closeSync, mkdirSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { migrations, refuseNewer } from '../migrations.ts';

export const DATABASE_FILE = 'conure.db';

export const SQLITE_MIGRATIONS: readonly string[] = migrations({
  serial: 'INTEGER PRIMARY KEY',
  textKeyed: 'WITHOUT ROWID',
  // The terms come ready-made and are never read back, so the index keeps neither them nor their positions.
  ownTables: `CREATE VIRTUAL TABLE search USING fts5(
    terms, content='', contentless_delete=1, detail=none, tokenize='ascii')`,
});

/** The driver loads its binary here. An install that skipped scripts has none, and another Node's does not fit. */
export function openFile(file: string, options: Sqlite.Options): Sqlite.Database {
  try {
    return new Sqlite(file, options);
  } catch (error) {
    if (codeOf(error) !== 'ERR_DLOPEN_FAILED' && !messageOf(error).includes('locate the bindings file')) throw error;
    throw new UserError(
      `SQLite's driver is not built for this Node (${process.version}); your data is not at fault. Run \`npm rebuild ` +
        'better-sqlite3` where Conure is installed (with --global for a global install), and let its scripts run.',
    );
  }
}

/** SQLite would make the file readable by all, and gives its journal the same mode. */
function openOwnerOnly(dataDir: string, name: string, timeout: number): Sqlite.Database {
  mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const file = join(dataDir, name);
  try {
    closeSync(openSync(file, 'wx', 0o600));
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  return openFile(file, { timeout });
}

/** Brings the database up to date in one transaction, after a snapshot of anything that it held. */
function migrate(db: Sqlite.Database, steps: readonly string[]): void {
  const version = (): number => Number(db.pragma('user_version', { simple: true }));
  const found = version();
  refuseNewer(db.name, found, steps.length);
  db.pragma('journal_mode = WAL');
  db.pragma('synchronous = FULL');
  if (found === steps.length) return;
  if (found > 0) {
    const snapshot = `${db.name}.v${found}.bak`;
    rmSync(snapshot, { force: true });
    db.prepare('VACUUM INTO ?').run(snapshot);
    chmodSync(snapshot, 0o600);
  }
  db.transaction(() => {
    for (const step of steps.slice(version())) db.exec(step);
    db.pragma(`user_version = ${steps.length}`);
  }).immediate();
}

export function connect(dataDir: string, steps: readonly string[] = SQLITE_MIGRATIONS): Sqlite.Database {
  let db: Sqlite.Database | undefined;
  try {
    db = openOwnerOnly(dataDir, DATABASE_FILE, 5000);
    migrate(db, steps);
    // A log of 1 MB instead of 4, which also shrinks back after a large result.
    db.pragma('wal_autocheckpoint = 250');
    db.pragma('journal_size_limit = 1100000');
    return db;
  } catch (error) {
    db?.close();
    if (error instanceof UserError) throw error;
    throw new UserError(
      `Cannot open ${join(dataDir, DATABASE_FILE)}: ${messageOf(error)}. Check agent.data_dir, its permissions and ` +
        'free space; a damaged database can be replaced with `conure restore`.',
    );
  }
}

/**
 * Claims the data folder for this process, and returns the way to release it. The claim is a file lock, which the
 * system drops when the process dies, so a crash leaves nothing stale.
 */
export function lockDataFolder(dataDir: string): () => void {
  let lock: Sqlite.Database | undefined;
  try {
    const held = openOwnerOnly(dataDir, 'conure.lock', 500);
    lock = held;
    held.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    chmodSync(dataDir, 0o700);
    return () => void held.close();
  } catch (error) {
    lock?.close();
    if (error instanceof UserError) throw error;
    throw new UserError(
      codeOf(error) === 'SQLITE_BUSY'
        ? `Another Conure is already using ${dataDir}. Stop it first, or give this one its own agent.data_dir.`
        : `Cannot use the data folder ${dataDir}: ${messageOf(error)}. Check agent.data_dir and its permissions.`,
    );
  }
}
