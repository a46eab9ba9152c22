import { mkdirSync } from 'node:fs';
import { type Feature, isOwnersPrivateChat, type Origin } from '../../feature.ts';
import type { Runtime } from '../../runtime.ts';
import { createFileTools, type SendFile } from './file-tools.ts';
import { createFence, type Fence } from './paths.ts';
import { createPromptSection } from './prompt-files.ts';
import { createSearchTools } from './search-tools.ts';
import { createWriter } from './writer.ts';

/** The prompt files, the memory and the file tools. */
export function createWorkspaceFeature(runtime: Runtime, { sendFile }: { sendFile: SendFile }): Feature {
  const { agent } = runtime.config;
  mkdirSync(agent.workspace, { recursive: true });
  const fenceFor = (origin: Origin): Fence => createFence(runtime, isOwnersPrivateChat(origin));
  const rewrite = createWriter(agent.max_memory_bytes);
  const tools = [
    ...createFileTools({ fenceFor, rewrite, sendFile, maxOutput: agent.max_tool_output }),
    ...createSearchTools(fenceFor, runtime.clock),
  ];
  const promptSection = createPromptSection(runtime);
  return { tools: () => tools, prompt: (origin) => promptSection(isOwnersPrivateChat(origin)) };
}
