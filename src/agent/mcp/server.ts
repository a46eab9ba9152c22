import type { CallToolResult, Tool as ListedTool } from '@modelcontextprotocol/client';
import type { Config } from '../../config/config.ts';

export type ServerConfig = Config['mcp_servers'][string];

export const MAX_MESSAGE_BYTES = 16 * 2 ** 20;
export const TOO_LARGE = `sent a message of more than ${MAX_MESSAGE_BYTES / 2 ** 20} MB`;

/** A tool as its server lists it. */
export interface ServerTool extends Pick<ListedTool, 'name' | 'title' | 'description' | 'annotations' | 'execution'> {
  inputSchema: Record<string, unknown>;
}

export type Arguments = Record<string, unknown>;

/** The server no longer knows this connection, and refused the call without running it. */
export class SessionExpired extends Error {}

/** One connection to a server, from its handshake to its loss. */
export interface Connection {
  /** Resolves with the cause when it is lost or closed, and whatever it started is gone. */
  readonly ended: Promise<string>;
  /** False from the moment that it begins to end. */
  isOpen(): boolean;
  call(tool: string, args: Arguments, signal: AbortSignal): Promise<CallToolResult>;
}
