// Adding a channel: each .txt file put in ./inbox is a message, and the answers are added to ./outbox.txt.
// Write a message under another name and then rename it, so that it is never read half written.
import { appendFile, mkdir, readdir, readFile, rm, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp, loadConfig } from 'conure';

const me = { id: 'me', name: 'Me' };
let isOpen = true;
let watching = Promise.resolve();

/** @param {import('conure').ChannelHost} host */
async function takeMessages(host) {
  for (const name of (await readdir('inbox')).filter((file) => file.endsWith('.txt')).sort()) {
    const file = `inbox/${name}`;
    const [text, { mtimeMs }] = await Promise.all([readFile(file, 'utf8'), stat(file)]);
    const id = `${name} ${mtimeMs}`;
    await host.receive([{ kind: 'message', id, channel: 'folder', chatId: me.id, isPrivate: true, sender: me, text }]);
    // Only now is it stored. After a crash just here it is offered again, and dropped by its id.
    await rm(file);
  }
}

/** @type {import('conure').Channel} */
const folder = {
  name: 'folder',
  access: { owners: [me.id], unknownUsers: 'ignore' },
  async start(host) {
    await mkdir('inbox', { recursive: true, mode: 0o700 });
    watching = (async () => {
      for (; isOpen; await sleep(200)) await takeMessages(host).catch((error) => host.announce(String(error)));
    })();
  },
  async stop() {
    isOpen = false;
    await watching;
  },
  send: (_to, part) => appendFile('outbox.txt', `${part.text}\n`, { mode: 0o600 }),
};

const app = await createApp({ config: loadConfig('config.yaml'), channels: [folder] });
process.on('SIGTERM', app.stop).on('SIGINT', app.stop);
await app.start();
