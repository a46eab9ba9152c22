const COUNTERS = {
  conure_turns_total: 'Turns ended, by outcome.',
  conure_tokens_total: 'Tokens used, by kind.',
  conure_failures_total: 'Failures, by the part that failed.',
} as const;

const TURN_SECONDS = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, Number.POSITIVE_INFINITY];

export function metricLines(name: string, type: string, help: string, samples: Iterable<[string, number]>): string[] {
  return [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...[...samples].map(([rest, n]) => `${name}${rest} ${n}`),
  ];
}

/** This process's counts since it started. */
export class Metrics {
  private readonly counters = new Map<string, Map<string, number>>();
  private readonly turnsWithin = new Map(TURN_SECONDS.map((bound) => [bound, 0]));
  private turnSeconds = 0;

  /** `kind` is a fixed word of the caller's, never text from outside. */
  count(name: keyof typeof COUNTERS, kind: string, amount = 1): void {
    const samples = this.counters.get(name) ?? new Map<string, number>();
    const label = `{kind="${kind}"}`;
    this.counters.set(name, samples.set(label, (samples.get(label) ?? 0) + amount));
  }

  timeTurn(ms: number): void {
    this.turnSeconds += ms / 1000;
    for (const [bound, count] of this.turnsWithin) if (ms / 1000 <= bound) this.turnsWithin.set(bound, count + 1);
  }

  /** In Prometheus's text format. */
  lines(): string[] {
    const buckets = [...this.turnsWithin].map(([bound, count]): [string, number] => [
      `_bucket{le="${Number.isFinite(bound) ? bound : '+Inf'}"}`,
      count,
    ]);
    return [
      ...Object.entries(COUNTERS).flatMap(([name, help]) =>
        metricLines(name, 'counter', help, this.counters.get(name) ?? []),
      ),
      ...metricLines('conure_turn_seconds', 'histogram', 'Time spent working on a turn.', [
        ...buckets,
        ['_sum', this.turnSeconds],
        ['_count', this.turnsWithin.get(Number.POSITIVE_INFINITY) ?? 0],
      ]),
    ];
  }
}
