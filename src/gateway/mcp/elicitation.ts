import {
  type ClientCapabilities,
  type InputRequiredResult,
  inputRequired,
  type ServerContext,
} from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Clock } from '../../util/clock.ts';
import { randomId } from '../../util/secret.ts';
import { revealHidden } from '../../util/text.ts';
import type { Answer, Decision } from '../protocol.ts';

const MAX_OPEN = 1000;

const responses = z.object({
  approval: z.object({ action: z.string(), content: z.object({ approve: z.unknown().optional() }).nullish() }),
});

/** Ends a call that the client is to repeat with its user's answer. */
export class InputNeeded extends Error {
  constructor(readonly result: InputRequiredResult) {
    super('approval is needed');
  }
}

/** An `elicitation` that names no mode means forms. */
export function showsForms({ elicitation }: ClientCapabilities = {}): boolean {
  return elicitation !== undefined && (elicitation.form !== undefined || elicitation.url === undefined);
}

function describe({ bridge, command, cwd, reason, change }: Decision): string {
  const fields = [`Command: ${command}`, `Bridge: ${bridge}`, `Folder: ${cwd}`, `Reason: ${reason}`];
  const lines = ['Conure needs your approval.', ...fields.map((field) => field.replaceAll('\n', '\\n'))];
  return revealHidden([...lines, ...(change ? ['', change] : [])].join('\n'));
}

/**
 * Questions put to clients' users. `requestState` is a random key to a record that stays here, so a client can neither
 * make one up, use one twice, nor move it to another command. For older clients the SDK turns the same result into an
 * `elicitation/create` request and calls the tool again.
 */
export class Elicitations {
  private readonly open = new Map<string, { digest?: string; expires: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {}

  /** The answer that a repeated call carries, if it is to this very decision. */
  take(decision: Decision, { mcpReq }: ServerContext): Pick<Answer, 'approve'> | undefined {
    const state = String(mcpReq.requestState());
    const asked = this.open.get(state);
    this.open.delete(state);
    const response = responses.safeParse(mcpReq.inputResponses).data?.approval;
    if (!asked || !response || asked.digest !== decision.digest || asked.expires <= this.clock.now()) return undefined;
    return { approve: response.action === 'accept' && response.content?.approve === true };
  }

  ask(decision: Decision): InputNeeded {
    const [oldest] = this.open.keys();
    if (oldest && this.open.size >= MAX_OPEN) this.open.delete(oldest);
    const requestState = randomId(16);
    this.open.set(requestState, { digest: decision.digest, expires: this.clock.now() + this.timeoutMs });
    // A box to tick, since some clients accept an empty form without showing it.
    const approve = { type: 'boolean', title: 'Approve', description: 'Allow this once.', default: false } as const;
    const approval = inputRequired.elicit({
      message: describe(decision),
      requestedSchema: { type: 'object', properties: { approve }, required: ['approve'] },
    });
    return new InputNeeded(inputRequired({ inputRequests: { approval }, requestState }));
  }
}
