import { expect, test } from 'vitest';
import { UserError } from '../../src/util/errors.ts';
import { pdfText } from '../../src/util/pdf.ts';
import { makePdf } from '../support/pdf.ts';

test('gives the lines and pages of a PDF, and leaves its bytes as they were', async () => {
  const bytes = makePdf(['Café (open)\nsecond line', 'Last page']);
  const before = Buffer.from(bytes);
  expect(await pdfText(bytes)).toBe('Café (open)\nsecond line\n\nLast page');
  expect(bytes).toEqual(before);
});

test('stops after 500 pages and says so', async () => {
  const text = await pdfText(makePdf(Array.from({ length: 502 }, (_, index) => `p${index + 1}`)));
  expect(text).toMatch(/p500\n\n\[Cut at page 500 of 502\.\]$/);
});

test.each([
  ['locked', makePdf('secret', { locked: true })],
  ['damaged', makePdf('text').subarray(0, 60)],
])('says that a file is %s', async (cause, bytes) => {
  const error = await pdfText(bytes).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UserError);
  expect(error.message).toContain(cause);
});

test('gives up when it is stopped', async () => {
  const stop = new AbortController();
  const reading = pdfText(makePdf('text'), stop.signal);
  stop.abort();
  await expect(reading).rejects.toThrow('was not read');
});
