import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  type ClientCapabilities,
  type Implementation,
  type InputRequiredResult,
  McpServer,
  type ServerContext,
} from '@modelcontextprotocol/server';
import manifest from '../../../package.json' with { type: 'json' };
import { SECOND } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import { oneLine, shorten } from '../../util/text.ts';
import type { Answer, Decision } from '../protocol.ts';
import { entryFor, type Gateway } from '../server/gateway.ts';
import { bridgeTools } from './bridge-tools.ts';
import { commandTools } from './command-tools.ts';
import type { Directories } from './directories.ts';
import { Elicitations, InputNeeded, showsForms } from './elicitation.ts';
import { createFileTool } from './file-tool.ts';
import type { Call, McpTool } from './tool.ts';

/** One connection, session or stateless request. */
export interface Connection {
  /** Where it comes from, as the transport established it. */
  peer: string;
  directories: Directories;
  /** Asks a person outside this process, when the client cannot. Undefined when there is nobody. */
  askElsewhere?(decision: Decision, requester: string, signal: AbortSignal): Promise<Answer | undefined>;
}

interface Envelope {
  [CLIENT_INFO_META_KEY]?: Implementation;
  [CLIENT_CAPABILITIES_META_KEY]?: ClientCapabilities;
}

const HEARTBEAT_MS = 5 * SECOND;
const INSTRUCTIONS =
  'Runs commands and edits files on the host, under the policy of a bridge. get_permissions shows the policy. ' +
  'A refusal is final: tell the user what it says instead of looking for another way.';

/** The tools of one gateway, and what their calls share across connections. */
export class McpService {
  private readonly tools = [...commandTools, ...bridgeTools, createFileTool()];
  private readonly elicitations: Elicitations;
  private readonly approvalMs: number;

  constructor(private readonly gateway: Gateway) {
    this.approvalMs = gateway.runtime.config.agent.approval_timeout * SECOND;
    this.elicitations = new Elicitations(gateway.runtime.clock, this.approvalMs);
  }

  createServer(connection: Connection): McpServer {
    const server = new McpServer(
      { name: 'conure', title: 'Conure', version: manifest.version },
      {
        instructions: INSTRUCTIONS,
        capabilities: { tools: { listChanged: false } },
        inputRequired: { roundTimeoutMs: this.approvalMs },
      },
    );
    for (const tool of this.tools) {
      const { name, title, description, input: inputSchema, output: outputSchema, annotations } = tool;
      server.registerTool(name, { title, description, inputSchema, outputSchema, annotations }, (args, context) =>
        this.run(tool, args, this.callFor(server, connection, context)),
      );
    }
    return server;
  }

  private callFor(server: McpServer, { peer, directories, askElsewhere }: Connection, context: ServerContext): Call {
    const { gateway, elicitations } = this;
    const { mcpReq, http } = context;
    // The current revision says who the client is in each request; older ones said it in the handshake.
    const envelope: Envelope = mcpReq.envelope ?? {};
    const client = envelope[CLIENT_INFO_META_KEY] ?? server.server.getClientVersion();
    const capabilities = envelope[CLIENT_CAPABILITIES_META_KEY] ?? server.server.getClientCapabilities();
    const name = `MCP client ${peer}${client ? ` (says: ${shorten(oneLine(client.name), 60)})` : ''}`;
    const signal = http?.req ? AbortSignal.any([mcpReq.signal, http.req.signal]) : mcpReq.signal;

    async function ask(decision: Decision): Promise<Answer | undefined> {
      if (!gateway.runtime.config.gateway.elicitation || !showsForms(capabilities))
        return askElsewhere?.(decision, name, signal);
      const answer = elicitations.take(decision, context);
      if (answer) return { ...answer, by: `the user of ${name}` };
      gateway.audit.write(entryFor(decision, {}, { name }));
      throw elicitations.ask(decision);
    }

    const progressToken = mcpReq._meta?.progressToken;
    let progress = 0;
    async function report(text: string): Promise<void> {
      const params = { progressToken, progress: ++progress, message: gateway.runtime.redact(text) };
      // A client that has gone needs no news, and its call is cancelled.
      await mcpReq.notify({ method: 'notifications/progress', params }).catch(() => {});
    }
    return { gateway, directories, caller: { name, signal, ask }, ...(progressToken !== undefined && { report }) };
  }

  private async run(
    tool: McpTool,
    args: Record<string, unknown>,
    call: Call,
  ): Promise<CallToolResult | InputRequiredResult> {
    const { redact } = this.gateway.runtime;
    const clean = (text: string): string => redact(text).toWellFormed();
    const finished = new AbortController();
    void this.keepAlive(call, finished.signal);
    try {
      const { fields, text, failed } = await tool.run(args, call);
      const json = JSON.stringify(fields, (_, value) => (typeof value === 'string' ? clean(value) : value));
      const content = [{ type: 'text' as const, text: text === undefined ? json : clean(text) }];
      return { content, structuredContent: JSON.parse(json), isError: failed ?? false };
    } catch (error) {
      if (error instanceof InputNeeded) return error.result;
      return { content: [{ type: 'text', text: clean(messageOf(error)) }], isError: true };
    } finally {
      finished.abort();
    }
  }

  /** Many clients give up on a call that is silent for a minute, be it running or waiting for a person. */
  private async keepAlive({ report }: Call, finished: AbortSignal): Promise<void> {
    const { clock } = this.gateway.runtime;
    const start = clock.now();
    while (report) {
      await clock.sleep(HEARTBEAT_MS, finished);
      if (finished.aborted) return;
      await report(`[still running after ${Math.round((clock.now() - start) / SECOND)} s]`);
    }
  }
}
