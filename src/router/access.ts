import type { AccessRules, Address, Channel } from '../channels/channel.ts';
import type { Role } from '../feature.ts';
import type { People, Standing } from '../store/people.ts';

/** The role that a sender has on a channel, or undefined for one who is not let in. */
export function isUserAllowed(rules: AccessRules, senderId: string, standing: Standing | undefined): Role | undefined {
  if (rules.owners.includes(senderId) || standing === 'owner') return 'owner';
  if (standing === 'guest' || (standing === 'visitor' && rules.unknownUsers === 'allow')) return 'guest';
  return undefined;
}

/** Who is who: the config's owners, and the people admitted from the chat. */
export class Access {
  constructor(
    private readonly channels: ReadonlyMap<string, Channel>,
    private readonly people: People,
  ) {}

  async roleOf(channel: string, senderId: string): Promise<Role | undefined> {
    const rules = this.channels.get(channel)?.access;
    if (!rules) return undefined;
    if (rules.owners.includes(senderId)) return 'owner';
    return isUserAllowed(rules, senderId, (await this.people.get(channel, senderId))?.standing);
  }

  /** The private chats of a channel's owners. */
  async ownersChats(channel: string): Promise<Address[]> {
    const ids = [...(this.channels.get(channel)?.access.owners ?? []), ...(await this.people.ownerIds(channel))];
    return [...new Set(ids)].map((chatId) => ({ channel, chatId }));
  }
}
