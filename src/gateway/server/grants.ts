import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { type Clock, DAY } from '../../util/clock.ts';
import { codeOf } from '../../util/errors.ts';
import { writeAtomically } from '../../util/files.ts';
import { sha256 } from '../../util/secret.ts';
import type { Decision, Grant } from '../protocol.ts';
import { prune } from './prune.ts';

const GRANT_ID = /^[\da-f]{32}$/;
/** Well past the longest that a turn may wait for approval. */
const CALLS_KEPT = 30 * DAY;

const storedGrant = z.object({
  id: z.string(),
  bridge: z.string(),
  command: z.string(),
  cwd: z.string().optional(),
  session: z.string().optional(),
  approved_by: z.string(),
  created_at: z.string(),
});

const grantId = (digest: string | undefined, session?: string): string =>
  sha256(JSON.stringify([digest, session])).slice(0, 32);

/** Lasting approvals and used call ids, a file each, so that two gateways on one data folder need no lock. */
export class Grants {
  private readonly folder: string;
  private readonly callsFolder: string;
  private prunedAt = -Infinity;

  constructor(
    dataDir: string,
    private readonly clock: Clock,
  ) {
    this.folder = join(dataDir, 'gateway', 'grants');
    this.callsFolder = join(dataDir, 'gateway', 'calls');
  }

  find(digest: string, session?: string): Grant | undefined {
    return this.read(grantId(digest)) ?? (session === undefined ? undefined : this.read(grantId(digest, session)));
  }

  async add({ digest, bridge, command, cwd }: Decision, approvedBy: string, session?: string): Promise<void> {
    const id = grantId(digest, session);
    const created_at = new Date(this.clock.now()).toISOString();
    const grant: Grant = { id, bridge, command, cwd, session, approved_by: approvedBy, created_at };
    await writeAtomically(join(this.folder, id), JSON.stringify(grant), 0o600);
  }

  list(): Grant[] {
    try {
      return readdirSync(this.folder)
        .flatMap((id) => this.read(id) ?? [])
        .sort((a, b) => a.created_at.localeCompare(b.created_at));
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      throw error;
    }
  }

  /** Removes the grant with this id, or all of this session's. Gives how many there were. */
  revoke(which: { id: string } | { session: string }): number {
    const matching = this.list().filter(({ id, session }) =>
      'id' in which ? id === which.id : session === which.session,
    );
    for (const { id } of matching) rmSync(join(this.folder, id), { force: true });
    return matching.length;
  }

  /** False when this call id has been used before. */
  async useCall(callId: string): Promise<boolean> {
    if (this.clock.now() - this.prunedAt > DAY) {
      this.prunedAt = this.clock.now();
      await prune(this.callsFolder, this.prunedAt - CALLS_KEPT);
    }
    await mkdir(this.callsFolder, { recursive: true, mode: 0o700 });
    try {
      const handle = await open(join(this.callsFolder, sha256(callId)), 'wx', 0o600);
      await handle.sync().finally(() => handle.close());
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false;
      throw error;
    }
  }

  /** A file that is missing or damaged grants nothing. */
  private read(id: string): Grant | undefined {
    try {
      return GRANT_ID.test(id)
        ? { ...storedGrant.parse(JSON.parse(readFileSync(join(this.folder, id), 'utf8'))), id }
        : undefined;
    } catch {
      return undefined;
    }
  }
}
