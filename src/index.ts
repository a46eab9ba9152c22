export { z } from 'zod';
export { defineTool, type Tool, type ToolContext } from './agent/tools/tool.ts';
export { type App, type AppOptions, createApp } from './app.ts';
export {
  type Address,
  type Channel,
  type ChannelHost,
  DeliveryError,
  type IncomingEvent,
  type IncomingMessage,
  type OutgoingPart,
} from './channels/channel.ts';
export { loadConfig } from './config/load.ts';
export { GatewayClient } from './gateway/client.ts';
export { UserError } from './util/errors.ts';
