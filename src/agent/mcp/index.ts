import type { Feature } from '../../feature.ts';
import type { Runtime } from '../../runtime.ts';
import { abortable } from '../../util/abort.ts';
import { SECOND } from '../../util/clock.ts';
import type { Tool } from '../tools/tool.ts';
import { buildCatalogue } from './catalogue.ts';
import { ServerLink } from './link.ts';

const READY_WAIT_MS = 5 * SECOND;

interface McpFeature extends Feature {
  /** Resolves when every server's first attempt is over, five seconds after the start, or when `signal` aborts. */
  ready(signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

interface McpCheck {
  name: string;
  ok: boolean;
  detail: string;
}

function linkServers(runtime: Runtime): ServerLink[] {
  const servers = Object.entries(runtime.config.mcp_servers).filter(([, server]) => server.enabled);
  return servers.map(([name, server]) => new ServerLink(runtime, name, server));
}

/** Starts connecting to the configured servers in the background. With none, the SDK is not loaded. */
export function createMcpFeature(runtime: Runtime): McpFeature {
  const links = linkServers(runtime);
  const attempted = new AbortController();
  const started = links.length > 0 ? runtime.clock.sleep(READY_WAIT_MS, attempted.signal) : Promise.resolve();
  void Promise.all(links.map((link) => link.attempt)).then(() => attempted.abort());
  let lists = links.map((link) => link.tools);
  let catalogue: readonly Tool[] = [];
  return {
    tools({ role }): readonly Tool[] {
      if (links.some((link, index) => link.tools !== lists[index])) {
        lists = links.map((link) => link.tools);
        catalogue = buildCatalogue(links);
      }
      return role === 'owner' ? catalogue : [];
    },
    // The turn itself sees that it was stopped.
    ready: (signal) => abortable(started, signal).catch(() => {}),
    status: async () => links.map(({ name, status }) => `MCP ${name}: ${status}`),
    async close(): Promise<void> {
      await Promise.all(links.map((link) => link.close()));
    },
  };
}

/** For `conure doctor`: connects to each server once, and leaves nothing running. */
export function checkMcpServers(runtime: Runtime): Promise<McpCheck[]> {
  const quiet = { ...runtime, log: { ...runtime.log, info: runtime.log.debug, warn: runtime.log.debug } };
  const checks = linkServers(quiet).map(async (link) => {
    await link.attempt;
    const check = { name: link.name, ok: link.cause === undefined, detail: link.status };
    await link.close();
    return check;
  });
  return Promise.all(checks);
}
