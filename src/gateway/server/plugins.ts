import { pathToFileURL } from 'node:url';
import { messageOf } from '../../util/errors.ts';
import { importFile } from '../../util/import-file.ts';
import type { Logger } from '../../util/log.ts';
import type { ExecutionInfo, OutputStream } from '../protocol.ts';

interface Notices {
  onStart: ExecutionInfo;
  onOutput: { id: string; stream: OutputStream; text: string };
  onEnd: ExecutionInfo;
  onFileChange: { bridge: string; path: string; operation: string };
}

/** What a module in `gateway.plugins` exports, by name or as its default. The gateway waits for none of them. */
type GatewayPlugin = { [Hook in keyof Notices]?: (notice: Notices[Hook]) => unknown };

export class Plugins {
  private readonly loaded = new Map<string, GatewayPlugin>();
  private readonly reported = new Set<string>();

  constructor(private readonly log: Logger) {}

  async load(files: readonly string[]): Promise<void> {
    for (const file of files) {
      try {
        const module = (await importFile(pathToFileURL(file).href)) as GatewayPlugin & { default?: GatewayPlugin };
        this.loaded.set(file, module.default ?? module);
      } catch (error) {
        this.log.error('A gateway plugin could not be loaded', { plugin: file, error: messageOf(error) });
      }
    }
  }

  get wantOutput(): boolean {
    return [...this.loaded.values()].some((plugin) => plugin.onOutput);
  }

  tell<Hook extends keyof Notices>(hook: Hook, notice: Notices[Hook]): void {
    for (const [file, plugin] of this.loaded) {
      (async () => plugin[hook]?.({ ...notice }))().catch((error) => {
        // Once a hook, or a broken onOutput would flood the log.
        if (this.reported.has(file + hook)) return;
        this.reported.add(file + hook);
        this.log.warn('A gateway plugin failed', { plugin: file, hook, error: messageOf(error) });
      });
    }
  }
}
