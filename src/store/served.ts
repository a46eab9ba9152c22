import type { LoadedConfig } from '../config/config.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { createRedactor } from '../util/redact.ts';

/** Processes on PostgreSQL hold no lock on the data folder, so the server is asked. */
export async function refuseIfServed({ config, secrets }: LoadedConfig): Promise<void> {
  if (!config.store.url) return;
  const { isInUse } = await import('./postgres/presence.ts');
  const isServed = await isInUse(config.store.url).catch((error: unknown) => {
    const cause = createRedactor(secrets)(messageOf(error));
    throw new UserError(`Cannot ask PostgreSQL whether Conure runs: ${cause}. Check store.url and the server.`);
  });
  if (isServed) throw new UserError('A Conure is connected to the database at store.url. Stop it first.');
}
