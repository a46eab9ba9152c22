import { TextDecoder } from 'node:util';
import { decodeText } from '../../util/decode.ts';

const BYTE_ORDER_MARK = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/;
const IN_HEADER = /charset\s*=\s*["']?([\w:.-]+)/i;
const IN_MARKUP = /<(?:meta\s[^<>]*?charset|\?xml\s[^<>]*?encoding)\s*=\s*["']?([\w:.-]+)/i;

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label === undefined ? undefined : new TextDecoder(label);
  } catch {
    return undefined;
  }
}

/** Takes the charset from a byte-order mark, else the header, else the markup, else from how the bytes look. */
export function decodeBody(body: Buffer, contentType: string): string {
  const start = body.toString('latin1', 0, 8192);
  const inMarkup = /html|xml|^$/i.test(contentType) ? IN_MARKUP.exec(start)?.[1] : undefined;
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  const declared = decoderFor(IN_HEADER.exec(contentType)?.[1]) ?? decoderFor(inMarkup?.replace(/^utf-16.*/i, 'utf-8'));
  // Latin-1 is the default label of many servers that send UTF-8, and `decodeText` tells the two apart.
  if (!declared || declared.encoding === 'windows-1252' || BYTE_ORDER_MARK.test(start)) return decodeText(body).text;
  return declared.decode(body).replace(/\r\n?/g, '\n');
}
