import { UserError } from '../util/errors.ts';
import type { GatewayClient } from './client.ts';
import type { Decision, GatewayRequest } from './protocol.ts';

/** Undefined for CianaParrot's gateway, which has no /decide and judges a command when it is sent. */
export async function decide(
  client: GatewayClient,
  request: GatewayRequest,
  signal: AbortSignal,
): Promise<Decision | undefined> {
  const decision = await client.decide(request, signal);
  if (decision.ok) return decision;
  if (decision.status === 404) return undefined;
  throw new UserError(decision.error);
}
