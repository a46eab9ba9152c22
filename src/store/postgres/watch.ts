import { systemClock } from '../../util/clock.ts';
import { parseJson } from '../../util/json.ts';
import type { LaneKind, Signal } from '../database.ts';
import type { Connections } from './connections.ts';
import type { Lanes } from './lanes.ts';
import { keepSession } from './session.ts';

type Notice = Signal | { kind: 'wake'; lanes: LaneKind };

const STOPPED_TURNS = 'SELECT DISTINCT turn_id FROM inbox WHERE stopped = 1 AND turn_id IS NOT NULL';
const DROP_OLD_COMMITS = "DELETE FROM commits WHERE at < now() - interval '30 days'";

/** The server's own timeouts end a silent process's transactions, except one that stopped halfway through a statement. */
const endStalled = (timeoutMs: number): string => `
  SELECT pg_terminate_backend(pid) FROM pg_stat_activity
  WHERE application_name = 'conure' AND datname = current_database() AND usename = current_user
    AND state = 'active' AND wait_event_type = 'Client' AND state_change < now() - interval '${timeoutMs} ms'
    AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')`;

/** Until the database is closed: hears the other processes, shows that this one is alive, and clears up after the dead. */
export function watch(connections: Connections, lanes: Lanes, tell: (signal: Signal) => void): Promise<void> {
  return keepSession(connections, connections.closed, async (client, over) => {
    client.on('notification', ({ payload = '' }) => {
      // Anyone who can connect to the database can notify, so this need not be JSON.
      const notice = parseJson(payload) as Notice | undefined;
      if (notice?.kind === 'wake') lanes.nudge(notice.lanes);
      else if (notice) tell(notice);
    });
    await client.query('LISTEN conure');
    await lanes.renew(client);
    // What was announced while nobody listened here.
    for (const { turn_id: turnId } of (await client.query(STOPPED_TURNS)).rows) tell({ kind: 'stop', turnId });
    tell({ kind: 'tasks' });
    await client.query(DROP_OLD_COMMITS);
    for (;;) {
      // After an outage every process is overdue. This first wait lets the living renew before any is given up on.
      await systemClock.sleep(connections.beatMs, over);
      if (over.aborted) return;
      await lanes.renew(client);
      await client.query(endStalled(connections.timeoutMs));
      await lanes.sweep(client);
    }
  });
}
