import { type Feature, isOwnersPrivateChat, type Origin } from '../feature.ts';
import { MAX_TOOLS } from './history/request.ts';
import type { Tool } from './tools/tool.ts';

const GUEST_NOTE = 'You are talking to a guest, who may chat and search the web. Share nothing of the owner.';
const GROUP_NOTE = 'This is a group chat, which others read. Memory and past chats are open to you only in private.';

export function mayUse({ audience = 'owner' }: Tool, origin: Origin): boolean {
  if (audience === 'anyone') return true;
  return audience === 'owner' ? origin.role === 'owner' : isOwnersPrivateChat(origin);
}

/** The prompt and the tools that the features give to one sender. */
export class Toolbox {
  constructor(private readonly features: readonly Feature[]) {}

  async systemPrompt(origin: Origin): Promise<string> {
    const sections = await Promise.all(this.features.map((feature) => feature.prompt?.(origin)));
    const notes = [!origin.isPrivate && GROUP_NOTE, origin.role === 'guest' && GUEST_NOTE];
    return [...sections, ...notes].filter(Boolean).join('\n\n');
  }

  /** The tools that the model is told of. */
  offered(origin: Origin, loaded: readonly string[]): Tool[] {
    const usable = this.all(origin).filter((tool) => mayUse(tool, origin));
    const always = usable.filter(({ deferred }) => !deferred).slice(0, MAX_TOOLS);
    const newest = loaded.slice(Math.max(0, loaded.length + always.length - MAX_TOOLS));
    return [...always, ...usable.filter(({ deferred, name }) => deferred && newest.includes(name))];
  }

  find(name: string, origin: Origin): Tool | undefined {
    return this.all(origin).find((tool) => tool.name === name);
  }

  async ready(signal: AbortSignal): Promise<void> {
    await Promise.all(this.features.map((feature) => feature.ready?.(signal)));
  }

  /** Providers refuse two tools with one name, so the earlier feature's stands. */
  private all(origin: Origin): Tool[] {
    const names = new Set<string>();
    return this.features
      .flatMap((feature) => feature.tools?.(origin) ?? [])
      .filter(({ name }) => !names.has(name) && names.add(name));
  }
}
