import type { Button, Channel, OutgoingMessage } from '../channels/channel.ts';
import type { Feature, Origin } from '../feature.ts';
import type { People, Person } from '../store/people.ts';
import { UserError } from '../util/errors.ts';
import { shorten } from '../util/text.ts';
import type { Post } from './post.ts';

const MAX_LISTED = 40;
const STANDINGS = {
  owner: 'owner',
  guest: 'guest',
  visitor: 'guest, unasked',
  pending: 'asks to be let in',
  refused: 'refused',
};

function buttonsFor({ id, name, standing }: Person): Button[] {
  const button = (label: string, action: string): Button => ({
    label: `${label} ${shorten(name, 24)}`,
    data: `users:${action}:${id}`,
  });
  if (standing === 'pending') return [button('Admit', 'admit'), button('Refuse', 'refuse')];
  return [standing === 'refused' ? button('Admit', 'admit') : button('Remove', 'refuse')];
}

/** `/users`, and the buttons that admit, refuse and remove people. */
export function createUsersFeature(people: People, channels: ReadonlyMap<string, Channel>, post: Post): Feature {
  const configured = (origin: Origin): readonly string[] => channels.get(origin.channel)?.access.owners ?? [];

  async function change(action: string, id: string, origin: Origin): Promise<string> {
    if (configured(origin).includes(id))
      throw new UserError(`${id} is an owner by allowed_users. Change that in the config.`);
    if (id === origin.sender.id) throw new UserError('You cannot remove yourself.');
    const person = await people.get(origin.channel, id);
    if (!person) throw new UserError(`Nobody with the id ${id} has written to me. /users lists who has.`);
    if (action !== 'admit') {
      await people.save({ ...person, standing: 'refused' });
      return `${person.name} is not let in.`;
    }
    if (person.standing === 'guest' || person.standing === 'owner') return `${person.name} is already let in.`;
    await people.save({ ...person, standing: 'guest' });
    await post.send({ channel: origin.channel, chatId: id }, 'You are let in. Write to me, or see /help.');
    return `${person.name} is now a guest.`;
  }

  /** `value` is `action:id`. */
  const press = (value: string, origin: Origin): Promise<string> => {
    const [action = '', ...id] = value.split(':');
    return change(action, id.join(':'), origin);
  };

  async function list(origin: Origin): Promise<OutgoingMessage> {
    const known = (await people.list(origin.channel)).filter(({ id }) => !configured(origin).includes(id));
    const listed = known.slice(0, MAX_LISTED);
    const lines = [
      ...configured(origin).map((id) => `id ${id}: owner, by allowed_users`),
      ...listed.map(({ name, id, standing }) => `${name}, id ${id}: ${STANDINGS[standing]}`),
      ...(known.length > MAX_LISTED
        ? [`and ${known.length - MAX_LISTED} more. Use /users remove ID or /users admit ID.`]
        : []),
    ];
    return { text: lines.join('\n'), buttons: listed.filter(({ id }) => id !== origin.sender.id).map(buttonsFor) };
  }

  return {
    commands: [
      {
        name: 'users',
        description: 'List, admit and remove people',
        async run(args, origin) {
          if (!origin.isPrivate) return 'Use /users in your private chat with me.';
          if (args === '') return list(origin);
          const [, action, id] = /^(admit|remove)\s+(\S+)$/.exec(args) ?? [];
          return action && id ? change(action, id, origin) : 'Use /users, /users admit ID or /users remove ID.';
        },
      },
    ],
    buttons: [
      {
        name: 'user',
        async run(value, origin) {
          const notice = await press(value, origin);
          return { notice, reply: notice, settled: true };
        },
      },
      {
        // A press makes its list out of date, so a new one takes over the buttons.
        name: 'users',
        async run(value, origin) {
          const notice = await press(value, origin);
          const { text, buttons } = await list(origin);
          return { notice, reply: { text: `${notice}\n\n${text}`, buttons }, settled: true };
        },
      },
    ],
  };
}
