import { join } from 'node:path';
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport as OldStdio } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport as OldHttp } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { ElicitRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { onTestFinished } from 'vitest';
import type { Clock } from '../../../src/util/clock.ts';
import { BIN } from '../../support/home.ts';
import { gatewayHome, startGateway, TOKEN } from '../support.ts';

export type Home = ReturnType<typeof gatewayHome>;
export type Kind = 'v2, current revision' | 'v2, old handshake' | '1.x';

export const YES = { action: 'accept', content: { approve: true } };
export const AUTHORIZED = { authorization: `Bearer ${TOKEN}` };

/** A gateway's home whose bridge works in `project/`, where it reads freely and asks before it writes. */
export function projectHome(bridge: object = {}, gateway: object = {}, sections: object = {}) {
  const usual = { presets: ['read', 'write'], allowed_cwd: ['project'], allowed_paths: ['project'] };
  const home = gatewayHome({ ...usual, ...bridge }, gateway, sections);
  home.write('project/notes.txt', 'one\ntwo\nthree\n');
  home.write('project/sub/inner.txt', 'inner\n');
  return { ...home, project: join(home.dir, 'project') };
}

/** An official client, over HTTP for a URL and else on stdio. With `elicit`, it has a user to ask. */
export async function connectClient(kind: Kind, to: string | Home, elicit?: (message: string) => object) {
  const identity = { name: 'test-client', version: '1' };
  const capabilities = elicit ? { elicitation: {} } : {};
  const isOld = kind === '1.x';
  const mode = kind === 'v2, current revision' ? 'auto' : 'legacy';
  const client = isOld
    ? new OldClient(identity, { capabilities })
    : new Client(identity, { capabilities, versionNegotiation: { mode } });
  if (elicit)
    client.setRequestHandler(isOld ? ElicitRequestSchema : 'elicitation/create', ({ params }) =>
      elicit(params.message),
    );
  const [Http, Stdio] = isOld ? [OldHttp, OldStdio] : [StreamableHTTPClientTransport, StdioClientTransport];
  await client.connect(
    typeof to === 'string'
      ? new Http(new URL(`${to}/mcp`), { requestInit: { headers: AUTHORIZED } })
      : new Stdio({
          command: process.execPath,
          args: [BIN, 'mcp', '--config', to.file],
          env: to.env,
          stderr: 'ignore',
        }),
  );
  onTestFinished(() => client.close());
  // Once it has the list, a client checks each structured result against its tool's schema.
  const { tools } = await client.listTools();

  async function call(name: string, args: object = {}, options: object = {}) {
    const params = { name, arguments: args };
    const result = await (isOld ? client.callTool(params, undefined, options) : client.callTool(params, options));
    return { ...result.structuredContent, text: result.content[0].text, isError: result.isError };
  }
  const run = (command: string, args: object = {}, options: object = {}) =>
    call('execute_command', { command, ...args }, options);
  const file = (operation: string, path: string, args: object = {}) =>
    call('manage_file', { operation, path, ...args });
  return { client, tools, call, run, file };
}

/** A gateway in this process, and a client of the current revision. */
export async function startMcp(
  home = projectHome(),
  options: { elicit?: (message: string) => object; clock?: Clock } = {},
) {
  const server = await startGateway(home, options.clock);
  return { ...server, ...(await connectClient('v2, current revision', server.url, options.elicit)), home };
}

/** One call in the current revision, written out, from a client that says it has elicitation. */
export async function rawCall(url: string, name: string, params: object) {
  const _meta = {
    'io.modelcontextprotocol/protocolVersion': '2026-07-28',
    'io.modelcontextprotocol/clientInfo': { name: 'raw', version: '1' },
    'io.modelcontextprotocol/clientCapabilities': { elicitation: { form: {} } },
  };
  const response = await fetch(`${url}/mcp`, {
    method: 'POST',
    headers: {
      ...AUTHORIZED,
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      'mcp-protocol-version': '2026-07-28',
      'mcp-method': 'tools/call',
      'mcp-name': name,
    },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name, ...params, _meta } }),
  });
  return (await response.json()).result;
}
