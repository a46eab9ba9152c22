import { createServer, type IncomingMessage, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';

/** An HTTP server on a free loopback port. The caller closes it. */
export async function serve(listener: RequestListener) {
  const server = createServer(listener);
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  const close = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  return { server, port, url: `http://127.0.0.1:${port}`, close };
}

/** The whole body, or undefined when the client went away first. */
export async function readBody(request: IncomingMessage) {
  try {
    return Buffer.concat(await request.toArray());
  } catch {
    return undefined;
  }
}

export async function freePort() {
  const { port, close } = await serve(() => {});
  await close();
  return port;
}
