import { chatKey, movedKey } from '../channels/address.ts';
import type { Address } from '../channels/channel.ts';
import { raiseResets } from './counters.ts';
import type { Transaction } from './database.ts';
import { tasksOfChat, writeTask } from './tasks.ts';

/** Moves queued inputs and a turn that waits for approval. A running turn holds its lane by name, and finishes there. */
async function moveLane(tx: Transaction, from: string, to: string): Promise<void> {
  for (const lane of [from, to]) await tx.lock(lane);
  const sql = 'SELECT 1 FROM turns WHERE lane = ? OR (lane = ? AND (question IS NULL OR verdict IS NOT NULL))';
  if ((await tx.all(sql, to, from)).length > 0) return;
  for (const table of ['turns', 'inbox']) await tx.run(`UPDATE ${table} SET lane = ? WHERE lane = ?`, to, from);
  await tx.wake('turn', to);
}

/** Gives a chat's history, counters, settings, tasks and unsent replies to its new id. A second time changes nothing. */
export async function moveChat(tx: Transaction, chat: Address, newChatId: string): Promise<void> {
  const from = chatKey(chat);
  const to = chatKey({ ...chat, chatId: newChatId });
  if (from === to) return;
  await tx.lock(from);
  const keysIn = async (table: string, column: string): Promise<[string, string][]> => {
    const sql = `SELECT DISTINCT ${column} AS key FROM ${table} WHERE substr(${column}, 1, ?) = ?`;
    return (await tx.all<{ key: string }>(sql, from.length, from)).flatMap(({ key }) => {
      const moved = movedKey(key, from, to);
      return moved === undefined ? [] : [[key, moved]];
    });
  };

  for (const [old, moved] of await keysIn('threads', 'id')) {
    // If the new id has messages already, the two histories are joined, and a summary of either no longer holds.
    // -1 is before every message, as 0 is, but tells a reader who has the thread cached to read it again.
    const joined = await tx.run('DELETE FROM threads WHERE id = ?', moved);
    const forget = joined > 0 ? ', summary = NULL, summarised_through = -1' : '';
    await tx.run(`UPDATE threads SET id = ?${forget} WHERE id = ?`, moved, old);
    await tx.run('UPDATE messages SET thread_id = ? WHERE thread_id = ?', moved, old);
    await tx.run('UPDATE results SET thread_id = ? WHERE thread_id = ?', moved, old);
  }
  for (const [old, moved] of await keysIn('conversations', 'id')) {
    const rows = await tx.all<{ resets: number }>('DELETE FROM conversations WHERE id = ? RETURNING resets', old);
    for (const { resets } of rows) await raiseResets(tx, moved, resets);
  }
  for (const [old, moved] of await keysIn('inbox', 'conversation')) {
    await tx.run('UPDATE inbox SET conversation = ? WHERE conversation = ?', moved, old);
    await moveLane(tx, old, moved);
  }
  for (const { key } of await tx.all<{ key: string }>('SELECT key FROM settings')) {
    const start = key.indexOf(':') + 1;
    const moved = movedKey(key.slice(start), from, to);
    if (moved === undefined) continue;
    await tx.run('DELETE FROM settings WHERE key = ?', key.slice(0, start) + moved);
    await tx.run('UPDATE settings SET key = ? WHERE key = ?', key.slice(0, start) + moved, key);
  }
  for (const task of await tasksOfChat(tx, from)) await writeTask(tx, { ...task, chatId: newChatId });
  for (const row of await tx.all<{ id: number; address: string }>(
    'SELECT id, address FROM outbox WHERE lane = ?',
    from,
  )) {
    const address = JSON.stringify({ ...JSON.parse(row.address), chatId: newChatId });
    await tx.run('UPDATE outbox SET lane = ?, address = ? WHERE id = ?', to, address, row.id);
  }
  await tx.wake('delivery', to);
}
