import type { Clock } from '../../util/clock.ts';
import { randomId } from '../../util/secret.ts';
import type { Answer, Decision, PendingApproval } from '../protocol.ts';
import { Refusal } from './refusal.ts';

/** In the order that they are tried. */
const ASKERS = ['console', 'approver'] as const;
const MAX_PENDING = 50;

interface Attendant {
  kind: (typeof ASKERS)[number];
  show(pending: PendingApproval[]): void;
}

/** Requests of plain clients that wait, for as long as the client does, for a person's answer. */
export class Approvals {
  private readonly waiting = new Map<string, { question: PendingApproval; settle(answer: Answer): void }>();
  private readonly attendants = new Set<Attendant>();

  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {}

  get pending(): PendingApproval[] {
    return [...this.waiting.values()].map(({ question }) => question);
  }

  /** `show` gets this asker's whole list, now and at every change. Call the result to leave. */
  attend(kind: Attendant['kind'], show: Attendant['show']): () => void {
    const attendant = { kind, show };
    this.attendants.add(attendant);
    this.announce();
    return () => {
      this.attendants.delete(attendant);
      if (this.attendants.size === 0)
        for (const { id } of this.pending) this.answer(id, { approve: false, by: 'the approver leaving' });
      this.announce();
    };
  }

  /** Undefined when there is nobody to ask. Expiry and a client that gives up are denials. */
  async ask(decision: Decision, requester: string, signal?: AbortSignal): Promise<Answer | undefined> {
    if (this.attendants.size === 0) return undefined;
    if (this.waiting.size >= MAX_PENDING)
      throw new Refusal(429, `${MAX_PENDING} requests are waiting for approval already`);
    const id = randomId(8);
    const question = {
      ...decision,
      id,
      requester,
      expires_at: new Date(this.clock.now() + this.timeoutMs).toISOString(),
    };
    const over = new AbortController();
    const answered = new Promise<Answer>((settle) => this.waiting.set(id, { question, settle }));
    void this.clock
      .sleep(this.timeoutMs, signal ? AbortSignal.any([signal, over.signal]) : over.signal)
      .then(() => this.answer(id, { approve: false, by: signal?.aborted ? 'the client leaving' : 'expiry' }));
    this.announce();
    return answered.finally(() => over.abort());
  }

  /** False when that request no longer waits. */
  answer(id: string, answer: Answer): boolean {
    const entry = this.waiting.get(id);
    if (!entry) return false;
    this.waiting.delete(id);
    entry.settle(answer);
    this.announce();
    return true;
  }

  private announce(): void {
    const attendants = [...this.attendants];
    const first = ASKERS.find((kind) => attendants.some((attendant) => attendant.kind === kind));
    for (const { kind, show } of attendants) show(kind === first ? this.pending : []);
  }
}
