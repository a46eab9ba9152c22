import type { GrantStorage } from '../gateway/server/grants.ts';
import type { Clock } from '../util/clock.ts';
import type { Sql } from './database.ts';
import { isFirstTime } from './seen.ts';

/** The embedded gateways' grants in a shared database, so that one given or revoked on any node holds on all. */
export function sharedGrants(db: Sql, clock: Clock): GrantStorage {
  const write = 'INSERT INTO grants (id, body) VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET body = excluded.body';
  return {
    read: async (id) => (await db.all<{ body: string }>('SELECT body FROM grants WHERE id = ?', id))[0]?.body,
    write: async (id, json) => void (await db.run(write, id, json)),
    remove: async (id) => void (await db.run('DELETE FROM grants WHERE id = ?', id)),
    ids: async () => (await db.all<{ id: string }>('SELECT id FROM grants')).map(({ id }) => id),
    useCall: (callId) => isFirstTime(db, `call ${callId}`, clock.now()),
  };
}
