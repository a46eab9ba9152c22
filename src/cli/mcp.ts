import { Console } from 'node:console';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { GatewayClient } from '../gateway/client.ts';
import { Directories } from '../gateway/mcp/directories.ts';
import { type Connection, McpService } from '../gateway/mcp/server.ts';
import { followBridges } from '../gateway/reload.ts';
import { Gateway } from '../gateway/server/gateway.ts';
import { createRuntime, type Runtime } from '../runtime.ts';
import type { CommonOptions } from './options.ts';

const HOW_TO_ASK = 'Use a client with elicitation, or set gateway.url to a `conure gateway` with a terminal or a bot';

/** This process has no terminal and no chat, so it borrows those of the gateway at `gateway.url`. */
function askThroughGateway({ config, log }: Runtime): Connection['askElsewhere'] {
  const { url, token } = config.gateway;
  if (!url) return undefined;
  const client = new GatewayClient({ url, token });
  return async ({ bridge, command, cwd, rule, reason, change, once_only }, requester, signal) => {
    const reply = await client.ask({ bridge, command, cwd, rule, reason, change, once_only, requester }, signal);
    if (reply.ok) return reply.answer;
    if (signal.aborted) return { approve: false, by: 'the client leaving' };
    log.warn('Nobody could be asked through the gateway', { error: reply.error });
    return undefined;
  };
}

export async function runMcp(options: CommonOptions): Promise<void> {
  // Standard output is the protocol's, whatever a plugin prints.
  globalThis.console = new Console(process.stderr);
  const runtime = createRuntime(loadConfig(findConfigFile(options.config)));
  const { config, log, warnings } = runtime;
  for (const warning of warnings) log.warn(warning);
  const gateway = new Gateway(runtime, { bridges: followBridges(runtime), howToAsk: HOW_TO_ASK });
  await gateway.plugins.load(config.gateway.plugins);

  const service = new McpService(gateway);
  const connection = { peer: 'stdio', directories: new Directories(gateway), askElsewhere: askThroughGateway(runtime) };
  await new Promise<void>((stop) => {
    const transport = new StdioServerTransport();
    serveStdio(() => service.createServer(connection), {
      transport,
      onerror: ({ message }) => log.warn('An MCP message could not be handled', { error: message }),
    });
    const { onclose } = transport;
    transport.onclose = (): void => {
      onclose?.();
      stop();
    };
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop());
  });
  await gateway.close();
  // A plugin's timers or sockets must not keep the process alive after its client has gone.
  process.exit(0);
}
