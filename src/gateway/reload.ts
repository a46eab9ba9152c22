import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '../config/config.ts';
import { loadConfig } from '../config/load.ts';
import type { Runtime } from '../runtime.ts';
import { messageOf } from '../util/errors.ts';

export type CurrentBridges = () => Config['gateway']['bridges'];

/** Gives the bridges as the config files have them now. After a broken edit, it keeps giving the last good ones. */
export function followBridges({ config, file, env, sections, log }: Runtime): CurrentBridges {
  const readStamp = (): string =>
    [file, join(dirname(file), 'config.local.yaml')]
      .map((path) => statSync(path, { throwIfNoEntry: false }))
      .map((stats) => stats && `${stats.ino}:${stats.ctimeMs}:${stats.size}`)
      .join();
  let stamp = readStamp();
  let { bridges } = config.gateway;
  return () => {
    try {
      const now = readStamp();
      if (now === stamp) return bridges;
      stamp = now;
      const edited = loadConfig(file, env, sections).config.gateway.bridges;
      if (JSON.stringify(edited) === JSON.stringify(bridges)) return bridges;
      bridges = edited;
      log.info('Gateway policy reloaded', { bridges: Object.keys(bridges) });
    } catch (error) {
      log.error('The edited config is broken, so the gateway keeps the old policy', { error: messageOf(error) });
    }
    return bridges;
  };
}
