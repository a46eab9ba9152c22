export { defineTool } from './agent/tools/tool.ts';
export type { Channel } from './channels/channel.ts';
