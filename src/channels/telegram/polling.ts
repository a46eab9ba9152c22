import type { Update } from 'grammy/types';
import type { Api } from 'grammy/web';
import { ALLOWED_UPDATES, asTelegramError, cancelledBy, POLL_SECONDS } from './api.ts';
import type { Health } from './health.ts';

/** Resolves once the updates are stored. */
export type Receive = (updates: readonly Update[]) => Promise<void>;

/** Polls until `signal` aborts. An update is confirmed, by the next poll's offset, only after `receive` has resolved. */
export async function poll(api: Api, receive: Receive, health: Health, signal: AbortSignal): Promise<void> {
  let offset: number | undefined;
  let timeout = POLL_SECONDS;
  while (!signal.aborted) {
    try {
      const updates = await api.getUpdates({ offset, timeout, allowed_updates: ALLOWED_UPDATES }, cancelledBy(signal));
      // That offset has done its work. Kept, it could confirm unseen updates, as ids may start again lower down.
      offset = undefined;
      if (updates.length > 0) {
        await receive(updates);
        offset = Math.max(...updates.map((update) => update.update_id)) + 1;
      }
      timeout = POLL_SECONDS;
      health.succeeded();
    } catch (error) {
      const failure = asTelegramError(error);
      // A poll that returns at once shows a recovery at once. It would also hide a rival poller, so not after a 409.
      timeout = failure.code === 409 ? POLL_SECONDS : 0;
      // If this fails, so does the next poll, which leads here again.
      if (failure.isWebhookSet) await api.deleteWebhook({}, cancelledBy(signal)).catch(() => {});
      await health.failed(failure, signal);
    }
  }
}
