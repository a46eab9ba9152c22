import type { Clock } from '../util/clock.ts';
import type { Database, Sql } from './database.ts';

/** A `visitor` came in under `unknown_users: allow`, and is a guest only while that is set. */
export type Standing = 'owner' | 'guest' | 'visitor' | 'pending' | 'refused';

export interface Person {
  channel: string;
  id: string;
  name: string;
  standing: Standing;
}

/** Everyone known beyond the config's `allowed_users`. */
export class People {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  async get(channel: string, id: string): Promise<Person | undefined> {
    const sql = 'SELECT channel, id, name, standing FROM people WHERE channel = ? AND id = ?';
    return (await this.db.all<Person>(sql, channel, id))[0];
  }

  /** Newest first. */
  list(channel: string): Promise<Person[]> {
    const sql = 'SELECT channel, id, name, standing FROM people WHERE channel = ? ORDER BY at DESC, id';
    return this.db.all<Person>(sql, channel);
  }

  async ownerIds(channel: string): Promise<string[]> {
    const sql = "SELECT id FROM people WHERE channel = ? AND standing = 'owner'";
    return (await this.db.all<{ id: string }>(sql, channel)).map(({ id }) => id);
  }

  async pendingSince(channel: string, time: number): Promise<number> {
    const sql = "SELECT count(*) AS count FROM people WHERE channel = ? AND standing = 'pending' AND at > ?";
    return (await this.db.all<{ count: number }>(sql, channel, time))[0]?.count ?? 0;
  }

  save(person: Person): Promise<void> {
    return this.upsert(this.db, person);
  }

  /** Makes someone the owner, unless another got there first. */
  saveFirstOwner(person: Omit<Person, 'standing'>): Promise<boolean> {
    return this.db.transaction(async (tx) => {
      await tx.lock(`owners ${person.channel}`);
      const owners = await tx.all("SELECT 1 FROM people WHERE channel = ? AND standing = 'owner'", person.channel);
      if (owners.length === 0) await this.upsert(tx, { ...person, standing: 'owner' });
      return owners.length === 0;
    });
  }

  private async upsert(tx: Sql, { channel, id, name, standing }: Person): Promise<void> {
    await tx.run(
      `INSERT INTO people (channel, id, name, standing, at) VALUES (?, ?, ?, ?, ?)
       ON CONFLICT (channel, id) DO UPDATE SET name = excluded.name, standing = excluded.standing, at = excluded.at`,
      channel,
      id,
      name,
      standing,
      this.clock.now(),
    );
  }
}
