import { lookup } from 'node:dns';
import { get as getHttp, type IncomingMessage } from 'node:http';
import { get as getHttps } from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import { promisify } from 'node:util';
import { brotliDecompress, inflateRaw, unzip } from 'node:zlib';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { readAtMost } from '../../util/stream.ts';
import { isListed, judgeAddress } from './address.ts';

const MAX_MEGABYTES = 25;
const MAX_BYTES = MAX_MEGABYTES * 2 ** 20;
const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

const HEADERS = {
  'user-agent': 'Mozilla/5.0 (compatible; Conure)',
  accept: 'text/html, text/markdown, application/pdf, */*;q=0.8',
  'accept-encoding': 'gzip, deflate, br',
};

const NETWORK_CAUSES: Readonly<Record<string, string>> = {
  ENOTFOUND: 'no host has that name',
  EAI_AGAIN: 'the name could not be looked up',
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was closed early',
};

interface DownloadOptions {
  /** Hosts that may have a private address. */
  allowedHosts: readonly string[];
  /** Sent to the first URL's origin only, so that a redirect cannot carry a key elsewhere. */
  headers?: Record<string, string>;
  signal: AbortSignal;
}

export interface Download {
  /** After redirects. */
  url: URL;
  status: number;
  contentType: string;
  /** Decompressed. Empty unless the status is a success. */
  body: Buffer;
}

function refusalOf(host: string, address: string): UserError | undefined {
  const verdict = judgeAddress(address);
  if (verdict.kind === 'public') return undefined;
  return new UserError(
    `Refused: ${host} is a ${verdict.range} address. Only owners may fetch it, once web.allowed_hosts lists it.`,
  );
}

/** The socket connects to the very addresses judged here, so a name cannot change its answer after the check. */
const publicLookup: LookupFunction = (host, options, done) => {
  lookup(host, options, (error, found, family) => {
    if (error) return done(error, found, family);
    const addresses = typeof found === 'string' ? [found] : found.map(({ address }) => address);
    done(addresses.map((address) => refusalOf(host, address)).find(Boolean) ?? null, found, family);
  });
};

async function request(url: URL, { allowedHosts, headers, signal }: DownloadOptions): Promise<IncomingMessage> {
  if (url.protocol !== 'http:' && url.protocol !== 'https:') {
    throw new UserError('Only http and https addresses can be fetched.');
  }
  const isGuarded = !isListed(url, allowedHosts);
  // Node looks up no literal address, so that is judged here.
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const refusal = isGuarded && isIP(host) ? refusalOf(host, host) : undefined;
  if (refusal) throw refusal;
  // With no agent there is no pool: a connection opened for an owner is never reused for a guest.
  const options = {
    agent: false,
    signal,
    headers: { ...HEADERS, ...headers },
    ...(isGuarded && { lookup: publicLookup }),
  };
  const get = url.protocol === 'https:' ? getHttps : getHttp;
  return new Promise((resolve, reject) => get(url, options, resolve).on('error', reject));
}

function tooLarge(): UserError {
  return new UserError(`The download is larger than the limit of ${MAX_MEGABYTES} MB.`);
}

async function decompress(bytes: Buffer, encoding = ''): Promise<Buffer> {
  const limit = { maxOutputLength: MAX_BYTES };
  if (bytes.length === 0 || !/^(br|(x-)?gzip|deflate)$/.test(encoding)) return bytes;
  // Some servers send "deflate" without its wrapper, whose first byte names method 8.
  const isRaw = encoding === 'deflate' && (bytes.readUInt8(0) & 0x0f) !== 8;
  try {
    if (encoding === 'br') return await promisify(brotliDecompress)(bytes, limit);
    return await promisify(isRaw ? inflateRaw : unzip)(bytes, limit);
  } catch (error) {
    throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? tooLarge() : new UserError(`The ${encoding} body is damaged.`);
  }
}

async function readBody(response: IncomingMessage): Promise<Buffer> {
  if (Number(response.headers['content-length']) > MAX_BYTES) throw tooLarge();
  const bytes = await readAtMost(response, MAX_BYTES);
  if (!bytes) throw tooLarge();
  return decompress(bytes, response.headers['content-encoding']?.toLowerCase());
}

/** GETs a URL and follows redirects, judging the address of every connection. Every failure is a UserError. */
export async function download(start: URL, options: DownloadOptions): Promise<Download> {
  let url = start;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    let response: IncomingMessage | undefined;
    try {
      response = await request(url, url.origin === start.origin ? options : { ...options, headers: {} });
      const { statusCode: status = 0, headers } = response;
      if (!REDIRECTS.includes(status) || !headers.location) {
        const body = status < 300 ? await readBody(response) : Buffer.alloc(0);
        return { url, status, contentType: headers['content-type'] ?? '', body };
      }
      // Node reads headers as Latin-1, and servers write unescaped paths as UTF-8.
      url = new URL(Buffer.from(headers.location, 'latin1').toString(), url);
    } catch (error) {
      if (error instanceof UserError) throw error;
      const code = codeOf(error);
      throw new UserError(
        `Could not fetch from ${url.host}: ${NETWORK_CAUSES[code ?? ''] ?? code ?? messageOf(error)}.`,
      );
    } finally {
      response?.destroy();
    }
  }
  throw new UserError(`${start.host} redirects more than ${MAX_REDIRECTS} times.`);
}
