import { existsSync, mkdirSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import type { SentMessage } from '../../support/telegram.ts';
import { until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';

const STAND_IN = readFileSync(join(import.meta.dirname, 'stand-in.cjs'), 'utf8');

/** A world with `/cc` on, a stand-in `claude` named by its full path, and a folder `shop` to work in. */
export async function claudeWorld() {
  const world = await makeWorld();
  const { home, tg } = world;
  const claude = home.write('bin/claude', `#!${process.execPath}\n${STAND_IN}`, 0o755);
  const shop = join(home.dir, 'shop');
  mkdirSync(shop);

  function configure(settings: object = {}, sections: object = {}) {
    const claude_code = { enabled: true, claude_path: claude, projects_dir: 'projects', ...settings };
    world.configure({ claude_code, ...sections });
  }
  configure();

  const lines = (path: string) =>
    existsSync(join(home.dir, path))
      ? readFileSync(join(home.dir, path), 'utf8')
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
      : [];

  /** Writes a transcript that was last changed `minutesAgo`. */
  function transcript(project: string, id: string, said: string, minutesAgo = 0) {
    const cwd = join(home.dir, project);
    mkdirSync(cwd, { recursive: true });
    const record = { type: 'user', cwd, gitBranch: 'main', message: { content: said } };
    const file = home.write(`projects/${cwd.replace(/[^A-Za-z0-9]/g, '-')}/${id}.jsonl`, `${JSON.stringify(record)}\n`);
    const time = Date.now() / 1000 - minutesAgo * 60;
    utimesSync(file, time, time);
    return file;
  }

  async function press(message: SentMessage, label: string) {
    const before = tg.messages.length;
    tg.press(message, label);
    return until(() => tg.messages[before], `an answer to the button ${label}`);
  }

  /** Starts the app and opens a new conversation in `shop`. */
  async function enter() {
    const running = await world.embed();
    await world.ask(`/cc ${shop}`);
    return running;
  }

  const say = async (...args: Parameters<typeof world.ask>) => (await world.ask(...args)).text;
  const [calls, audit] = [() => lines('calls'), () => lines('data/audit.jsonl')];
  return { ...world, claude, shop, configure, transcript, press, enter, say, calls, audit };
}
