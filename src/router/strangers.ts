import type { Address, Channel, IncomingMessage, Sender } from '../channels/channel.ts';
import type { Role } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Person } from '../store/people.ts';
import type { Store } from '../store/store.ts';
import { HOUR } from '../util/clock.ts';
import { oneAtATime } from '../util/serial.ts';
import type { Access } from './access.ts';
import { codeIn, type Pairing } from './pairing.ts';
import type { Post } from './post.ts';
import { safeName } from './user-message.ts';

const MAX_REQUESTS_AN_HOUR = 10;

/** What happens when someone who is not let in writes to the bot. */
export class Strangers {
  private readonly inOrder = oneAtATime();

  constructor(
    private readonly runtime: Runtime,
    private readonly store: Store,
    private readonly access: Access,
    private readonly pairing: Pairing,
    private readonly post: Post,
  ) {}

  /** Says whether the message was the pairing code, which a guest may send as well as a stranger. */
  async pair(channel: Channel, message: IncomingMessage, sender: Sender, key: string): Promise<boolean> {
    const code = message.isPrivate ? codeIn(message.text) : undefined;
    if (code === undefined || (await this.access.ownersChats(channel.name)).length > 0) return false;
    if (!(await this.pairing.redeem(channel, sender, code))) return false;
    await this.post.send(message, 'You are now my owner. Write to me, or see /help.', key);
    return true;
  }

  /** Gives a role if the message is now to be answered. `key` makes a repeated delivery harmless. */
  async meet(channel: Channel, message: IncomingMessage, sender: Sender, key: string): Promise<Role | undefined> {
    const { log } = this.runtime;
    const { unknownUsers } = channel.access;
    const owners = await this.access.ownersChats(channel.name);
    if (owners.length === 0) await this.pairing.renew(channel);

    const handle = sender.handle ? ` (@${sender.handle})` : '';
    const person = { channel: channel.name, id: sender.id, name: safeName(sender.name + handle) };
    const standing = (await this.store.people.get(channel.name, sender.id))?.standing;
    if (unknownUsers === 'allow' && standing !== 'refused') {
      await this.store.people.save({ ...person, standing: 'visitor' });
      return 'guest';
    }
    log.warn('Refused a message from someone who is not allowed', {
      channel: channel.name,
      user: sender.id,
      chat: message.chatId,
    });
    if (unknownUsers !== 'pair' || standing === 'refused' || standing === 'pending') return undefined;

    if (owners.length === 0) {
      const isCode = message.isPrivate && codeIn(message.text) !== undefined;
      const notice = isCode
        ? 'That code is wrong or has expired. The newest one is on the console.'
        : 'This assistant has no owner yet. If it is yours, send the code from its console in a private chat.';
      await this.post.send(message, notice, `unowned ${channel.name} ${sender.id} ${isCode}`);
    } else {
      // Chats are taken side by side, and a crowd that was counted at one moment would all be under the limit.
      await this.inOrder(() => this.askOwners(owners, person, message, key));
    }
    return undefined;
  }

  private async askOwners(
    owners: Address[],
    person: Omit<Person, 'standing'>,
    from: Address,
    key: string,
  ): Promise<void> {
    const { people } = this.store;
    if ((await people.pendingSince(person.channel, this.runtime.clock.now() - HOUR)) >= MAX_REQUESTS_AN_HOUR) return;
    const text = `${person.name}, id ${person.id}, asks to talk to me as a guest.`;
    const buttons = [
      { label: 'Admit', data: `user:admit:${person.id}` },
      { label: 'Refuse', data: `user:refuse:${person.id}` },
    ];
    // In this order, a crash cannot leave someone waiting of whom no owner was told.
    await this.post.send(owners, { text, buttons: [buttons] }, `request ${key}`);
    await people.save({ ...person, standing: 'pending' });
    await this.post.send(from, 'This assistant is private. I have asked its owner whether to let you in.', key);
  }
}
