import type { Runtime } from '../../runtime.ts';
import { backoff, SECOND } from '../../util/clock.ts';
import { asTelegramError, type TelegramError, WRONG_TOKEN } from './api.ts';

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 30 * SECOND;

function causeOf(error: TelegramError): string {
  if (error.isWrongToken) return WRONG_TOKEN;
  if (error.isWebhookSet) return 'a webhook was set for this bot; it is being removed, so as to poll';
  if (error.code === 409) return 'another program is receiving with this bot token; stop it, or give each its own bot';
  return error.code === undefined ? error.message : `${error.message} (${error.code})`;
}

/** Keeps track of why nothing is being received, for the log and `/status`, and spaces the retries. */
export class Health {
  private trouble: { cause: string; since: number; failures: number } | undefined;

  constructor(private readonly runtime: Pick<Runtime, 'clock' | 'log' | 'redact'>) {}

  /** Records a failure and resolves when it is time to try again. */
  failed(error: unknown, signal: AbortSignal): Promise<void> {
    const { clock, log, redact } = this.runtime;
    if (signal.aborted) return Promise.resolve();
    const failure = asTelegramError(error);
    const [cause, failures] = [redact(causeOf(failure)), (this.trouble?.failures ?? 0) + 1];
    // A long outage is logged ever more rarely.
    if (cause !== this.trouble?.cause || Number.isInteger(Math.log2(failures))) {
      log.warn('Cannot receive from Telegram; trying again', { cause, failures });
    }
    this.trouble = { cause, failures, since: this.trouble?.since ?? clock.now() };
    return clock.sleep(failure.retryAfterMs ?? backoff(failures, FIRST_RETRY_MS, LAST_RETRY_MS), signal);
  }

  succeeded(): void {
    if (this.trouble) this.runtime.log.info('Receiving from Telegram again', { failures: this.trouble.failures });
    this.trouble = undefined;
  }

  /** Repeats `attempt` until it works. Gives undefined if `signal` aborts first. */
  async persist<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T | undefined> {
    while (!signal.aborted) {
      try {
        const result = await attempt();
        this.succeeded();
        return result;
      } catch (error) {
        await this.failed(error, signal);
      }
    }
    return undefined;
  }

  describe(): string[] {
    if (!this.trouble) return [];
    const seconds = Math.round((this.runtime.clock.now() - this.trouble.since) / SECOND);
    return [`Telegram has had trouble receiving for ${seconds} s: ${this.trouble.cause}`];
  }
}
