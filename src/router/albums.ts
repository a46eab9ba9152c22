import { chatKey } from '../channels/address.ts';
import type { IncomingEvent, IncomingMessage } from '../channels/channel.ts';
import { type Clock, MINUTE } from '../util/clock.ts';
import { shouldRespond } from './trigger.ts';

const KEPT_MS = MINUTE;
const MAX_KEPT = 500;

const isItem = (event: IncomingEvent): event is IncomingMessage =>
  event.kind === 'message' && event.albumId !== undefined && !event.isPrivate;
const albumOf = (item: IncomingMessage): string => `${chatKey(item)} ${item.albumId}`;

/**
 * In a group, any one item of an album may be the one that calls the bot, and the items may come in separate batches.
 * Recent items are kept in memory only: most are not for the bot, and those must not be stored.
 */
export class Albums {
  private recent: { item: IncomingMessage; calls: boolean; at: number }[] = [];

  constructor(private readonly clock: Clock) {}

  /** The batch with every item of a called album marked as addressed, after those that were passed over before. */
  complete(events: readonly IncomingEvent[], trigger: string | undefined): readonly IncomingEvent[] {
    const now = this.clock.now();
    const fresh = events.filter(isItem).map((item) => ({ item, calls: shouldRespond(item, trigger).respond, at: now }));
    // A batch that could not be stored comes again.
    const earlier = this.recent.filter(
      ({ item, at }) => at > now - KEPT_MS && !fresh.some((again) => again.item.id === item.id),
    );
    this.recent = [...earlier, ...fresh].slice(-MAX_KEPT);

    const calledIn = (entries: typeof fresh): Set<string> =>
      new Set(entries.filter(({ calls }) => calls).map(({ item }) => albumOf(item)));
    const [calledNow, called] = [calledIn(fresh), calledIn([...earlier, ...fresh])];
    const passedOver = earlier.filter(({ item, calls }) => !calls && calledNow.has(albumOf(item)));
    return [...passedOver.map(({ item }) => item), ...events].map((event) =>
      isItem(event) && called.has(albumOf(event)) ? { ...event, addressed: true } : event,
    );
  }
}
