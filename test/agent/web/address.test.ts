import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isListed, judgeAddress } from '../../../src/agent/web/address.ts';

test.each([
  ['loopback', ['127.0.0.1', '127.255.0.9', '::1', '0:0:0:0:0:0:0:1', '::ffff:127.0.0.1', '::ffff:7f00:1']],
  ['private', ['10.0.0.1', '172.16.0.0', '172.31.255.255', '192.168.1.1', '100.64.0.1', 'fd00::1', '64:ff9b::a00:1']],
  ['link-local', ['169.254.169.254', 'fe80::1', 'fe80::1%eth0', '2002:a9fe:a9fe::']],
  ['reserved', ['0.0.0.0', '0.1.2.3', '224.0.0.1', '255.255.255.255', '198.18.0.1', '192.0.0.192', '168.63.129.16']],
  ['reserved', ['::', '::7f00:1', 'ff02::1', 'fec0::1', '2001::1', '64:ff9b:1::808:808', '::ffff:0:7f00:1']],
  ['malformed', ['', 'example.com', '010.0.0.1', '8.8.8', '134744072']],
])('refuses %s addresses', (range, addresses) => {
  for (const address of addresses) expect(judgeAddress(address), address).toEqual({ kind: 'refused', range });
});

test.each(['8.8.8.8', '172.15.255.255', '172.32.0.0', '100.128.0.0', '2606:4700::1111', '64:ff9b::808:808'])(
  'admits %s',
  (address) => expect(judgeAddress(address)).toEqual({ kind: 'public' }),
);

test('judges an IPv4 address alike in each IPv6 form that leads to it', () => {
  const property = fc.property(fc.ipV4(), (address) => {
    const hex = Buffer.from(address.split('.').map(Number)).toString('hex').replace(/^..../, '$&:');
    for (const form of [`::ffff:${address}`, `::FFFF:${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`]) {
      expect(judgeAddress(form)).toEqual(judgeAddress(address));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ['http://NAS.local.:8080/', 'nas.LOCAL', true],
  ['https://nas.local/', 'nas.local:443', true],
  ['http://nas.local/', 'nas.local:80', true],
  ['http://[::1]:81/', '0::1', true],
  ['http://[::1]:81/', '[::1]:81', true],
  ['http://nas.local:8080/', 'nas.local:80', false],
  ['http://sub.nas.local/', 'nas.local', false],
  ['http://nas.local@other.test/', 'nas.local', false],
  ['http://nas.local/', '[', false],
])('%s against the entry %s is %s', (url, entry, listed) => expect(isListed(new URL(url), [entry])).toBe(listed));
