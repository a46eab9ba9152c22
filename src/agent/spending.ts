import { conversationKey } from '../channels/address.ts';
import type { Config } from '../config/config.ts';
import { type ChatCommand, isOwnersPrivateChat, type Origin } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { UsageLedger, UsageTotals } from '../store/usage.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { CallOptions, Usage } from './models/model.ts';

export class OverBudget extends UserError {}

/** Tells an owner something, once for each `once`. */
export type WarnOwner = (origin: Origin, text: string, once: string) => Promise<void>;

const WARN_AT = 0.8;
const CHATS_SHOWN = 15;

const tokensOf = (totals: UsageTotals): number => totals.input + totals.output;
const money = (cost: number): string => cost.toFixed(cost < 1 ? 4 : 2);
const personOf = ({ channel, sender }: Origin): string => `${channel}:${sender.id}`;

/** The daily limit that is nearest to being spent, and how much of it is. */
export function tightestLimit(
  budget: Config['budget'],
  today: UsageTotals,
): { share: number; text: string } | undefined {
  const { daily_tokens: tokens, daily_cost: cost } = budget;
  const limits = [
    tokens && {
      share: tokensOf(today) / tokens,
      text: `${tokensOf(today).toLocaleString('en-US')} of ${plural(tokens, 'token')}`,
    },
    cost && { share: today.cost / cost, text: `a cost of ${money(today.cost)} of ${money(cost)}` },
  ];
  return limits.flatMap((limit) => limit || []).sort((a, b) => b.share - a.share)[0];
}

function describe(totals: UsageTotals): string {
  const [input, cached, output] = [totals.input, totals.cached, totals.output].map((n) => n.toLocaleString('en-US'));
  const cost = totals.cost > 0 ? `, cost ${money(totals.cost)}` : '';
  return `${input} in (${cached} cached), ${output} out, ${plural(totals.calls, 'call')}${cost}`;
}

/** Records what every model call uses, and refuses the next once a day's budget is spent. */
export class Spending {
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

  meter(origin: Origin): Pick<CallOptions, 'beforeAttempt' | 'onUsage'> {
    return { beforeAttempt: () => this.check(origin), onUsage: (usage) => this.record(origin, usage) };
  }

  private get today(): string {
    return this.runtime.calendar.day(this.runtime.clock.now());
  }

  private get resets(): string {
    return `It resets at midnight (${this.runtime.calendar.zone}).`;
  }

  private async limit(): Promise<ReturnType<typeof tightestLimit>> {
    const { budget } = this.runtime.config;
    return budget.daily_tokens || budget.daily_cost
      ? tightestLimit(budget, await this.ledger.since(this.today))
      : undefined;
  }

  private async check(origin: Origin): Promise<void> {
    const limit = await this.limit();
    if (limit && limit.share >= 1) throw new OverBudget(`Today's budget is spent: ${limit.text}. ${this.resets}`);
    if (origin.role !== 'guest') return;
    const allowance = this.runtime.config.budget.guest_daily_tokens;
    if (tokensOf(await this.ledger.since(this.today, personOf(origin))) < allowance) return;
    throw new OverBudget(`You have used today's allowance of ${plural(allowance, 'token')}. ${this.resets}`);
  }

  /** The write is not waited for where no budget needs it, so that it shares a commit with the step's own. */
  private async record(origin: Origin, usage: Usage): Promise<void> {
    const { metrics, log, config } = this.runtime;
    metrics.count('conure_tokens_total', 'input', usage.inputTokens);
    metrics.count('conure_tokens_total', 'output', usage.outputTokens);
    metrics.count('conure_tokens_total', 'cached', usage.cachedTokens);
    const recorded = this.ledger
      .record(this.today, conversationKey(origin), personOf(origin), usage)
      .then(() => this.warnNearLimit(origin))
      .catch((error: unknown) => log.error('Usage could not be recorded', { cause: messageOf(error) }));
    if (config.budget.daily_tokens || config.budget.daily_cost || origin.role === 'guest') await recorded;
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
      const used = tokensOf(await this.ledger.since(today, personOf(origin))).toLocaleString('en-US');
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
