import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

type AddressVerdict = { kind: 'public' } | { kind: 'refused'; range: string };

/** IPv6 prefixes whose addresses lead to an IPv4 address, and the byte at which that starts. */
const IPV4_CARRIERS = [
  { prefix: '::ffff:0:0/96', at: 12 },
  { prefix: '64:ff9b::/96', at: 12 },
  { prefix: '2002::/16', at: 2 },
];

/** Azure serves its virtual machines' settings from an address in public space. */
const AZURE_PLATFORM = '168.63.129.16';

const RANGE_NAMES: Readonly<Record<string, string>> = {
  loopback: 'loopback',
  private: 'private',
  uniqueLocal: 'private',
  carrierGradeNat: 'private',
  linkLocal: 'link-local',
};

/** Whether an address, as a resolver or a parsed URL spells it, is on the public internet. Any doubt refuses it. */
export function judgeAddress(text: string): AddressVerdict {
  if (!isIP(text) || !ipaddr.isValid(text)) return { kind: 'refused', range: 'malformed' };
  const address = ipaddr.parse(text);
  if (address instanceof ipaddr.IPv6) {
    const carrier = IPV4_CARRIERS.find(({ prefix }) => address.match(ipaddr.IPv6.parseCIDR(prefix)));
    if (carrier)
      return judgeAddress(
        address
          .toByteArray()
          .slice(carrier.at, carrier.at + 4)
          .join('.'),
      );
  }
  const range = address.range();
  const isAssigned = address instanceof ipaddr.IPv6 ? address.match(ipaddr.IPv6.parseCIDR('2000::/3')) : true;
  if (range === 'unicast' && isAssigned && text !== AZURE_PLATFORM) return { kind: 'public' };
  return { kind: 'refused', range: RANGE_NAMES[range] ?? 'reserved' };
}

/** Whether `hosts` names the URL's host. An entry with a port opens that port only. */
export function isListed(url: URL, hosts: readonly string[]): boolean {
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  const bare = (name: string): string => name.replace(/\.$/, '');
  return hosts.some((entry) => {
    const host = isIP(entry) === 6 ? `[${entry}]` : entry;
    if (!URL.canParse(`http://${host}`)) return false;
    const listedPort = /:(\d+)$/.exec(host)?.[1];
    return bare(new URL(`http://${host}`).hostname) === bare(url.hostname) && Number(listedPort ?? port) === port;
  });
}
