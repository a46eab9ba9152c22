export interface DecodedText {
  /** With no byte-order mark, and `\n` for every line end. */
  text: string;
  /** `windows-1252` is a guess: the bytes were no valid Unicode. */
  encoding: 'utf-8' | 'utf-16le' | 'utf-16be' | 'windows-1252';
  bom: boolean;
  lineEnd: '\n' | '\r\n' | '\r';
}

function detectUtf16(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // With no mark, UTF-16 shows as zero bytes on one side of most pairs only.
  const sample = bytes.subarray(0, 512);
  const zerosAt = (side: number): number => sample.filter((byte, index) => byte === 0 && index % 2 === side).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (odd > sample.length / 8 && even <= odd / 8) return 'utf-16le';
  if (even > sample.length / 8 && odd <= even / 8) return 'utf-16be';
  return undefined;
}

/** Node 20 decodes windows-1252 as Latin-1, which has control characters where these belong. */
const WINDOWS_1252_HIGH = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

function decodeBytes(bytes: Uint8Array): { raw: string; encoding: DecodedText['encoding'] } {
  const encoding = detectUtf16(bytes) ?? 'utf-8';
  try {
    return { raw: new TextDecoder(encoding, { fatal: encoding === 'utf-8', ignoreBOM: true }).decode(bytes), encoding };
  } catch {
    const latin1 = Buffer.from(bytes).toString('latin1');
    const raw = latin1.replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252_HIGH.charAt(character.charCodeAt(0) - 0x80));
    return { raw, encoding: 'windows-1252' };
  }
}

/** The one place where a text file's bytes become text, however it was saved. */
export function decodeText(bytes: Uint8Array): DecodedText {
  const { raw, encoding } = decodeBytes(bytes);
  const firstEnd = /\r\n?|\n/.exec(raw)?.[0];
  return {
    text: raw.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n'),
    encoding,
    bom: raw.startsWith('\uFEFF'),
    lineEnd: firstEnd === '\r\n' || firstEnd === '\r' ? firstEnd : '\n',
  };
}

/** Encodes `text` the way `like` was saved. Text that its legacy code page cannot hold becomes UTF-8. */
export function encodeText(text: string, like: Omit<DecodedText, 'text'>): Buffer {
  const raw = (like.bom ? '\uFEFF' : '') + text.replace(/\r?\n/g, like.lineEnd);
  if (like.encoding === 'utf-16le') return Buffer.from(raw, 'utf16le');
  if (like.encoding === 'utf-16be') return Buffer.from(raw, 'utf16le').swap16();
  if (like.encoding === 'windows-1252') {
    const latin1 = raw.replace(/[\u0100-\uffff]/g, (character) => {
      const index = WINDOWS_1252_HIGH.indexOf(character);
      return index < 0 ? character : String.fromCharCode(0x80 + index);
    });
    if (!/[\u0100-\uffff]/.test(latin1)) return Buffer.from(latin1, 'latin1');
  }
  return Buffer.from(raw, 'utf8');
}
