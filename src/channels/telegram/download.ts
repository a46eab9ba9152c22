import { createReadStream } from 'node:fs';
import { isAbsolute, normalize, sep } from 'node:path';
import { backoff, type Clock, MINUTE, SECOND } from '../../util/clock.ts';
import { codeOf, UserError } from '../../util/errors.ts';
import { readAtMost } from '../../util/stream.ts';
import { asTelegramError, type Connection, cancelledBy, MEGABYTE, TelegramError } from './api.ts';
import { tooLarge } from './content.ts';

const ATTEMPTS = 3;
const LONGEST_WAIT_MS = 30 * SECOND;

/** Telegram's own server gives out 20 MB. A self-hosted one has no cap, but the file is held in memory. */
export function maxFileBytes({ isSelfHosted }: Connection): number {
  return (isSelfHosted ? 50 : 20) * MEGABYTE;
}

/** A server run with `--local` names a file on its own disk, in a folder that is named after the token. */
async function readLocal(connection: Connection, path: string, signal: AbortSignal): Promise<Buffer | undefined> {
  const isOurs = new RegExp(`^${connection.botId}\\D`);
  if (
    !connection.isSelfHosted ||
    !normalize(path)
      .split(sep)
      .some((folder) => isOurs.test(folder))
  ) {
    throw new UserError("I did not read that file: the Bot API server named a path outside this bot's folder.");
  }
  try {
    return await readAtMost(createReadStream(path, { signal }), maxFileBytes(connection));
  } catch (error) {
    throw new UserError(
      `I could not read that file (${codeOf(error)}): Conure needs the Bot API server's folder, at the same path.`,
    );
  }
}

/** Undefined when the file is over the limit. */
async function fetchOnce(connection: Connection, fileId: string, signal: AbortSignal): Promise<Buffer | undefined> {
  const maxBytes = maxFileBytes(connection);
  const { file_path: path, file_size: size = 0 } = await connection.api.getFile(fileId, cancelledBy(signal));
  if (size > maxBytes) return undefined;
  if (!path) throw new TelegramError('it is no longer there', 400);
  if (isAbsolute(path)) return readLocal(connection, path, signal);
  const route = path.split('/').map(encodeURIComponent).join('/');
  const { status, body } = await connection.fetchFile(route, { signal, maxBytes, limitMs: 2 * MINUTE });
  if (status !== 200) throw new TelegramError(`HTTP ${status}`, status);
  return body;
}

export async function download(
  connection: Connection,
  fileId: string,
  clock: Clock,
  signal: AbortSignal,
): Promise<Buffer> {
  for (let attempt = 1; ; attempt++) {
    try {
      const bytes = await fetchOnce(connection, fileId, signal);
      if (bytes) return bytes;
      throw new UserError(tooLarge(maxFileBytes(connection)));
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof UserError) throw error;
      const failure = asTelegramError(error);
      if (/file is too big/i.test(failure.message)) throw new UserError(tooLarge(20 * MEGABYTE));
      const waitMs = failure.retryAfterMs ?? backoff(attempt, 250, LONGEST_WAIT_MS);
      if (failure.isRefusal || attempt === ATTEMPTS || waitMs > LONGEST_WAIT_MS) {
        throw new UserError(`I could not fetch that file from Telegram (${failure.message}): please send it again.`);
      }
      await clock.sleep(waitMs, signal);
    }
  }
}
