import type Sqlite from 'better-sqlite3';
import type { SearchIndex, Sql } from '../database.ts';

const MAX_SPELLED_OUT = 32;

export function createSearchIndex(connection: Sqlite.Database, db: Sql): SearchIndex {
  connection.exec('CREATE VIRTUAL TABLE temp.search_words USING fts5vocab(main, search, instance)');

  /**
   * A query for the words that begin with `start`. FTS5's own `*` first reads every message that has any of them, while
   * whole words are read only as far as needed. So they are spelled out, where they are few.
   */
  async function startingWith(start: string): Promise<string> {
    const words = new Set([start]);
    const next = 'SELECT term FROM search_words WHERE term >= ? LIMIT 1';
    // No word holds a space, which sorts before all that they do hold.
    for (let from = start; words.size <= MAX_SPELLED_OUT; ) {
      const [row] = await db.all<{ term: string }>(next, from);
      if (!row?.term.startsWith(start)) return `(${[...words].map((word) => `"${word}"`).join(' OR ')})`;
      words.add(row.term);
      from = `${row.term} `;
    }
    return `"${start}"*`;
  }

  return {
    async add(tx, messageId, terms) {
      await tx.run('INSERT INTO search (rowid, terms) VALUES (?, ?)', messageId, terms.join(' '));
    },
    async removeThread(tx, threadId) {
      await tx.run('DELETE FROM search WHERE rowid IN (SELECT id FROM messages WHERE thread_id = ?)', threadId);
    },
    async find(terms, as, limit) {
      const parts = await Promise.all(terms.map((term) => (as === 'word' ? `"${term}"` : startingWith(term))));
      const sql = 'SELECT rowid AS id FROM search WHERE search MATCH ? ORDER BY rowid DESC LIMIT ?';
      return (await db.all<{ id: number }>(sql, parts.join(' AND '), limit)).map(({ id }) => id);
    },
  };
}
