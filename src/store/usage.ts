import type { Usage } from '../agent/models/model.ts';
import type { Database } from './database.ts';

export interface UsageTotals {
  calls: number;
  input: number;
  output: number;
  cached: number;
  cost: number;
}

const TOTALS = ['calls', 'input', 'output', 'cached', 'cost']
  .map((column) => `coalesce(sum(${column}), 0) AS ${column}`)
  .join(', ');

/** Tokens and cost, added up by day (`YYYY-MM-DD`), conversation, person and model. */
export class UsageLedger {
  constructor(private readonly db: Database) {}

  async record(day: string, conversation: string, person: string, usage: Usage): Promise<void> {
    await this.db.run(
      `INSERT INTO usage (day, conversation, person, model, calls, input, output, cached, cost)
       VALUES (?, ?, ?, ?, 1, ?, ?, ?, ?) ON CONFLICT (day, conversation, person, model) DO UPDATE SET
         calls = usage.calls + 1, input = usage.input + excluded.input, output = usage.output + excluded.output,
         cached = usage.cached + excluded.cached, cost = usage.cost + excluded.cost`,
      day,
      conversation,
      person,
      usage.model,
      ...[usage.inputTokens, usage.outputTokens, usage.cachedTokens].map(Math.round),
      usage.cost ?? 0,
    );
  }

  /** From the start of `day` on, for everyone or one person. */
  async since(day: string, person?: string): Promise<UsageTotals> {
    const sql = `SELECT ${TOTALS} FROM usage WHERE day >= ?`;
    const [totals] = await (person === undefined
      ? this.db.all<UsageTotals>(sql, day)
      : this.db.all<UsageTotals>(`${sql} AND person = ?`, day, person));
    return totals as UsageTotals;
  }

  /** From the start of `day` on, the largest first. */
  byConversation(day: string): Promise<(UsageTotals & { conversation: string })[]> {
    return this.db.all(
      `SELECT conversation, ${TOTALS} FROM usage WHERE day >= ? GROUP BY conversation ORDER BY sum(input + output) DESC`,
      day,
    );
  }
}
