import { mkdir, open, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { grantFormat } from '../../schema/formats/grant.ts';
import { type Clock, DAY } from '../../util/clock.ts';
import { codeOf } from '../../util/errors.ts';
import { writeAtomically } from '../../util/files.ts';
import { sha256 } from '../../util/secret.ts';
import type { Decision, Grant } from '../protocol.ts';
import { prune } from './prune.ts';

const GRANT_ID = /^[\da-f]{32}$/;
/** Well past the longest that a turn may wait for approval. */
const CALLS_KEPT = 30 * DAY;

const grantId = (digest: string | undefined, session?: string): string =>
  sha256(JSON.stringify([digest, session])).slice(0, 32);

/** Where grants, as JSON by their ids, and used call ids are kept. */
export interface GrantStorage {
  read(id: string): Promise<string | undefined>;
  write(id: string, json: string): Promise<void>;
  remove(id: string): Promise<void>;
  ids(): Promise<string[]>;
  /** False when this call id has been used before. */
  useCall(callId: string): Promise<boolean>;
}

/** A file each, so that two gateways on one data folder need no lock. */
export function grantFiles(dataDir: string, clock: Clock): GrantStorage {
  const folder = join(dataDir, 'gateway', 'grants');
  const callsFolder = join(dataDir, 'gateway', 'calls');
  let prunedAt = -Infinity;
  return {
    read: (id) => readFile(join(folder, id), 'utf8').catch(() => undefined),
    write: (id, json) => writeAtomically(join(folder, id), json, 0o600),
    remove: (id) => rm(join(folder, id), { force: true }),
    ids: () => readdir(folder).catch((error: unknown) => (codeOf(error) === 'ENOENT' ? [] : Promise.reject(error))),
    async useCall(callId) {
      if (clock.now() - prunedAt > DAY) {
        prunedAt = clock.now();
        await prune(callsFolder, prunedAt - CALLS_KEPT);
      }
      await mkdir(callsFolder, { recursive: true, mode: 0o700 });
      try {
        const handle = await open(join(callsFolder, sha256(callId)), 'wx', 0o600);
        await handle.sync().finally(() => handle.close());
        return true;
      } catch (error) {
        if (codeOf(error) === 'EEXIST') return false;
        throw error;
      }
    },
  };
}

/** Lasting approvals and used call ids. */
export class Grants {
  constructor(
    private readonly storage: GrantStorage,
    private readonly clock: Clock,
  ) {}

  async find(digest: string, session?: string): Promise<Grant | undefined> {
    const always = await this.read(grantId(digest));
    return always ?? (session === undefined ? undefined : this.read(grantId(digest, session)));
  }

  async add({ digest, bridge, command, cwd }: Decision, approvedBy: string, session?: string): Promise<void> {
    const id = grantId(digest, session);
    const created_at = new Date(this.clock.now()).toISOString();
    const grant: Grant = { id, bridge, command, cwd, session, approved_by: approvedBy, created_at };
    await this.storage.write(id, JSON.stringify({ v: grantFormat.version, ...grant }));
  }

  async list(): Promise<Grant[]> {
    const grants: Grant[] = [];
    for (const id of (await this.storage.ids()).sort()) grants.push(...[(await this.read(id)) ?? []].flat());
    return grants.sort((a, b) => a.created_at.localeCompare(b.created_at));
  }

  /** Removes the grant with this id, or all of this session's. Gives how many there were. */
  async revoke(which: { id: string } | { session: string }): Promise<number> {
    const matching = (await this.list()).filter(({ id, session }) =>
      'id' in which ? id === which.id : session === which.session,
    );
    for (const { id } of matching) await this.storage.remove(id);
    return matching.length;
  }

  /** False when this call id has been used before. */
  useCall(callId: string): Promise<boolean> {
    return this.storage.useCall(callId);
  }

  /** A record that is missing or damaged grants nothing. */
  private async read(id: string): Promise<Grant | undefined> {
    const json = GRANT_ID.test(id) ? await this.storage.read(id) : undefined;
    try {
      if (json === undefined) return undefined;
      const { v: _, ...grant } = grantFormat.parse(JSON.parse(json));
      return { ...grant, id };
    } catch {
      return undefined;
    }
  }
}
