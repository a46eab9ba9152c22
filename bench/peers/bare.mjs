// The other baseline: the least that loses no message. No framework, prompt, tools, access check or formatting.
import { request } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import Sqlite from 'better-sqlite3';

const { API_ROOT, BOT_TOKEN, MODEL_URL } = process.env;
const db = new Sqlite('data/bare.db');
db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
  CREATE TABLE IF NOT EXISTS turns (id INTEGER PRIMARY KEY, chat INTEGER, question TEXT, answer TEXT, sent INTEGER);
  CREATE INDEX IF NOT EXISTS turns_by_chat ON turns (chat, id)`);
const admit = db.prepare('INSERT OR IGNORE INTO turns (id, chat, question) VALUES (?, ?, ?)');
const turnsOf = db.prepare('SELECT question, answer FROM turns WHERE chat = ? AND id <= ? ORDER BY id');
const saveAnswer = db.prepare('UPDATE turns SET answer = ? WHERE id = ?');
const markSent = db.prepare('UPDATE turns SET sent = 1 WHERE id = ?');

const post = (url, body) =>
  new Promise((resolve, reject) => {
    const options = { method: 'POST', headers: { 'content-type': 'application/json' } };
    request(url, options, resolve).on('error', reject).end(JSON.stringify(body));
  }).then(readText);
const telegram = async (method, body) => JSON.parse(await post(`${API_ROOT}/bot${BOT_TOKEN}/${method}`, body)).result;

async function think(chat, id) {
  const messages = turnsOf.all(chat, id).flatMap(({ question, answer }) => {
    return [{ role: 'user', content: question }, ...(answer ? [{ role: 'assistant', content: answer }] : [])];
  });
  const events = await post(`${MODEL_URL}/chat/completions`, { model: 'stand-in', stream: true, messages });
  const pieces = [...events.matchAll(/^data: (\{.*)/gm)].map(([, json]) => JSON.parse(json).choices[0]?.delta.content);
  return pieces.join('');
}

async function finish({ id, chat, answer: stored }) {
  const answer = stored ?? (await think(chat, id));
  saveAnswer.run(answer, id);
  await telegram('sendMessage', { chat_id: chat, text: answer });
  markSent.run(id);
}

for (const turn of db.prepare('SELECT * FROM turns WHERE sent IS NULL').all()) await finish(turn);
for (let offset; ; ) {
  for (const { update_id: id, message } of await telegram('getUpdates', { offset, timeout: 30 })) {
    if (admit.run(id, message.chat.id, message.text).changes > 0) void finish({ id, chat: message.chat.id });
    offset = id + 1;
  }
}
