import { conversationKey } from '../channels/address.ts';
import type { Config } from '../config/config.ts';
import { type ChatCommand, isOwnersPrivateChat, type Origin } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { UsageLedger, UsageTotals } from '../store/usage.ts';
import { abortable } from '../util/abort.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural, withCommas } from '../util/text.ts';
import type { CallOptions, Usage } from './models/model.ts';

export class OverBudget extends UserError {}

/** Tells an owner something, once for each `once`. */
export type WarnOwner = (origin: Origin, text: string, once: string) => Promise<void>;

/** A model call that is under way, and so not in the ledger yet. */
interface Reservation {
  person: string;
  most: Usage;
  over: Promise<void>;
}

const WARN_AT = 0.8;
const CHATS_SHOWN = 15;

const tokensOf = (totals: UsageTotals): number => totals.input + totals.output;
const money = (cost: number): string => cost.toFixed(cost < 1 ? 4 : 2);
const personOf = ({ channel, sender }: Origin): string => `${channel}:${sender.id}`;

function plus(totals: UsageTotals, held: readonly Reservation[]): UsageTotals {
  const sum = { ...totals };
  for (const { most } of held) {
    sum.input += most.inputTokens;
    sum.output += most.outputTokens;
    sum.cost += most.cost ?? 0;
  }
  return sum;
}

/** The daily limit that is nearest to being spent, and how much of it is. */
function tightestLimit(budget: Config['budget'], today: UsageTotals): { share: number; text: string } | undefined {
  const { daily_tokens: tokens, daily_cost: cost } = budget;
  const limits = [
    tokens && {
      share: tokensOf(today) / tokens,
      text: `${withCommas(tokensOf(today))} of ${plural(tokens, 'token')}`,
    },
    cost && { share: today.cost / cost, text: `a cost of ${money(today.cost)} of ${money(cost)}` },
  ];
  return limits.flatMap((limit) => limit || []).sort((a, b) => b.share - a.share)[0];
}

function describe(totals: UsageTotals): string {
  const [input, cached, output] = [totals.input, totals.cached, totals.output].map(withCommas);
  const cost = totals.cost > 0 ? `, cost ${money(totals.cost)}` : '';
  return `${input} in (${cached} cached), ${output} out, ${plural(totals.calls, 'call')}${cost}`;
}

/** Records what every model call uses, and refuses the next once a day's budget is spent. */
export class Spending {
  private readonly reservations = new Set<Reservation>();

  constructor(
    private readonly runtime: Runtime,
    private readonly ledger: UsageLedger,
    private readonly warn: WarnOwner,
  ) {}

  readonly command: ChatCommand = {
    name: 'usage',
    description: 'Tokens and cost, today and this month',
    guests: true,
    run: (_args, origin) => this.report(origin),
  };

  /** For one caller, whose attempts come one after another. */
  meter(origin: Origin, signal: AbortSignal): Pick<CallOptions, 'beforeAttempt' | 'onUsage' | 'afterAttempt'> {
    let release: (() => void) | undefined;
    return {
      beforeAttempt: async (most) => {
        if (this.hasBudget || origin.role === 'guest') release = await this.reserve(origin, most(), signal);
      },
      onUsage: (usage) => this.record(origin, usage),
      afterAttempt: () => release?.(),
    };
  }

  private get hasBudget(): boolean {
    const { budget } = this.runtime.config;
    return Boolean(budget.daily_tokens || budget.daily_cost);
  }

  private get today(): string {
    return this.runtime.calendar.day(this.runtime.clock.now());
  }

  private get resets(): string {
    return `It resets at midnight (${this.runtime.calendar.zone}).`;
  }

  private async limit(): Promise<ReturnType<typeof tightestLimit>> {
    return this.hasBudget ? tightestLimit(this.runtime.config.budget, await this.ledger.since(this.today)) : undefined;
  }

  /** Why no call may start, once these reservations are counted as spent. */
  private refusal(
    origin: Origin,
    spent: { all: UsageTotals; own?: UsageTotals },
    held: readonly Reservation[],
  ): string | undefined {
    const { budget } = this.runtime.config;
    const limit = tightestLimit(budget, plus(spent.all, held));
    if (limit && limit.share >= 1) return `Today's budget is spent: ${limit.text}. ${this.resets}`;
    const ownHeld = held.filter(({ person }) => person === personOf(origin));
    if (!spent.own || tokensOf(plus(spent.own, ownHeld)) < budget.guest_daily_tokens) return undefined;
    return `You have used today's allowance of ${plural(budget.guest_daily_tokens, 'token')}. ${this.resets}`;
  }

  /**
   * Lets a call start, and gives the way to say that it is over. While the calls under way could spend all that is
   * left, it waits to see what they do spend: so many chats at once overshoot a budget no further than one would.
   */
  private async reserve(origin: Origin, most: Usage, signal: AbortSignal): Promise<() => void> {
    const person = personOf(origin);
    for (;;) {
      // A call that ends during the read may be missing from the totals.
      const before = [...this.reservations];
      const all = await this.ledger.since(this.today);
      const own = origin.role === 'guest' ? await this.ledger.since(this.today, person) : undefined;
      const refusal = this.refusal(origin, { all, own }, []);
      if (refusal) throw new OverBudget(refusal);
      const held = [...new Set([...before, ...this.reservations])];
      if (this.refusal(origin, { all, own }, held)) {
        await abortable(Promise.race(held.map(({ over }) => over)), signal);
        continue;
      }
      let end = (): void => {};
      const over = new Promise<void>((resolve) => {
        end = resolve;
      });
      const reservation = { person, most, over };
      this.reservations.add(reservation);
      return () => {
        this.reservations.delete(reservation);
        end();
      };
    }
  }

  /** The write is not waited for where no budget needs it, so that it shares a commit with the step's own. */
  private async record(origin: Origin, usage: Usage): Promise<void> {
    const { metrics, log } = this.runtime;
    metrics.count('conure_tokens_total', 'input', usage.inputTokens);
    metrics.count('conure_tokens_total', 'output', usage.outputTokens);
    metrics.count('conure_tokens_total', 'cached', usage.cachedTokens);
    const recorded = this.ledger
      .record(this.today, conversationKey(origin), personOf(origin), usage)
      .then(() => this.warnNearLimit(origin))
      .catch((error: unknown) => log.error('Usage could not be recorded', { cause: messageOf(error) }));
    if (this.hasBudget || origin.role === 'guest') await recorded;
  }

  private async warnNearLimit(origin: Origin): Promise<void> {
    const limit = await this.limit();
    if (!limit || limit.share < WARN_AT) return;
    const text = `${Math.floor(limit.share * 100)}% of today's budget is used: ${limit.text}. ${this.resets}`;
    await this.warn(origin, text, `budget warning ${this.today}`);
  }

  private async report(origin: Origin): Promise<string> {
    const { today } = this;
    if (origin.role === 'guest') {
      const used = withCommas(tokensOf(await this.ledger.since(today, personOf(origin))));
      return `You have used ${used} of today's ${plural(this.runtime.config.budget.guest_daily_tokens, 'token')}. ${this.resets}`;
    }
    const month = `${today.slice(0, 8)}01`;
    const limit = await this.limit();
    const here = conversationKey(origin);
    const chats = (await this.ledger.byConversation(month)).filter(
      ({ conversation }) => isOwnersPrivateChat(origin) || conversation === here,
    );
    return [
      `Today: ${describe(await this.ledger.since(today))}`,
      `This month: ${describe(await this.ledger.since(month))}`,
      limit ? `Budget: ${limit.text}. ${this.resets}` : 'Budget: none set (budget.daily_tokens, budget.daily_cost).',
      ...(chats.length > 0 ? ['', 'This month by chat:'] : []),
      ...chats
        .slice(0, CHATS_SHOWN)
        .map((chat) => `${chat.conversation === here ? 'this chat' : chat.conversation}: ${describe(chat)}`),
      ...(chats.length > CHATS_SHOWN ? [`and ${chats.length - CHATS_SHOWN} more`] : []),
    ].join('\n');
  }
}
