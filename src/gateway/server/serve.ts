import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import type { Runtime } from '../../runtime.ts';
import { MINUTE } from '../../util/clock.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { Gateway, type GatewayOptions } from './gateway.ts';
import { createRoutes, type Tokens } from './routes.ts';

interface GatewayServer {
  gateway: Gateway;
  url: string;
  /** Ends every running command, then stops listening. */
  close(): Promise<void>;
}

export async function serveGateway(
  runtime: Runtime,
  options: GatewayOptions & Tokens & { host: string; port: number },
): Promise<GatewayServer> {
  const { host, port } = options;
  const gateway = new Gateway(runtime, options);
  await gateway.plugins.load(runtime.config.gateway.plugins);
  // Embedded, it shares the process with libraries that expect Node's own Request and Response.
  const listener = getRequestListener(createRoutes(gateway, options).fetch, { overrideGlobalObjects: false });
  const server = createServer({ keepAliveTimeout: MINUTE }, listener);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'the port is in use' : messageOf(error);
    throw new UserError(`The gateway cannot listen on ${host}:${port}: ${cause}. Change gateway.port or gateway.host.`);
  }
  return {
    gateway,
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      await gateway.close();
      // Lets the answers of the commands that were just ended go out.
      await new Promise(setImmediate);
      server.closeAllConnections();
      await closed;
    },
  };
}
