const COUNTERS = {
  conure_turns_total: { help: 'Turns ended, by outcome.', kinds: ['done', 'failed'] },
  conure_tokens_total: { help: 'Tokens used, by kind.', kinds: ['input', 'output', 'cached'] },
  conure_failures_total: { help: 'Failures, by the part that failed.', kinds: ['model', 'tool', 'delivery'] },
} as const;

type Counters = typeof COUNTERS;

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
  private readonly counters = new Map<string, number>();
  private readonly turnsWithin = new Map(TURN_SECONDS.map((bound) => [bound, 0]));
  private turnSeconds = 0;

  count<Name extends keyof Counters>(name: Name, kind: Counters[Name]['kinds'][number], amount = 1): void {
    this.counters.set(name + kind, (this.counters.get(name + kind) ?? 0) + amount);
  }

  timeTurn(ms: number): void {
    this.turnSeconds += ms / 1000;
    for (const [bound, count] of this.turnsWithin) if (ms / 1000 <= bound) this.turnsWithin.set(bound, count + 1);
  }

  /** In Prometheus's text format. Counters show from 0, or an alert on their increase would miss the first. */
  lines(): string[] {
    const buckets = [...this.turnsWithin].map(([bound, count]): [string, number] => [
      `_bucket{le="${Number.isFinite(bound) ? bound : '+Inf'}"}`,
      count,
    ]);
    return [
      ...Object.entries(COUNTERS).flatMap(([name, { help, kinds }]) =>
        metricLines(
          name,
          'counter',
          help,
          kinds.map((kind) => [`{kind="${kind}"}`, this.counters.get(name + kind) ?? 0]),
        ),
      ),
      ...metricLines('conure_turn_seconds', 'histogram', 'Time spent working on a turn.', [
        ...buckets,
        ['_sum', this.turnSeconds],
        ['_count', this.turnsWithin.get(Number.POSITIVE_INFINITY) ?? 0],
      ]),
    ];
  }
}
