// Measures the CPU time to render and split hostile Markdown at two sizes. Linear growth shows as a ratio near 4.
import { split } from '../src/channels/telegram/split.ts';

const fill = (unit: string, size: number): string => unit.repeat(Math.ceil(size / unit.length));
const repeated =
  (unit: string): ((size: number) => string) =>
  (size) =>
    fill(unit, size);
const nested =
  (open: string, close: string): ((size: number) => string) =>
  (size) => {
    const depth = Math.ceil(size / (open + close).length);
    return `${open.repeat(depth)}a${close.repeat(depth)}`;
  };

const INPUTS: Record<string, (size: number) => string> = {
  prose: repeated('Some **bold** text, `code` and a [link](https://example.com).\n\n'),
  'nested quotes': repeated('> '),
  'nested lists': repeated('- 1. '),
  'nested emphasis': nested('*a **a ', ' a** a*'),
  'nested brackets': nested('[', ']'),
  'nested images': nested('![', '](a)'),
  'unclosed emphasis': repeated('*a _b ~~c '),
  'unclosed brackets': repeated('['),
  'unclosed links': repeated('[a](b '),
  'unclosed targets': repeated('[a](<b'),
  'unclosed titles': repeated('[a](b ('),
  'unclosed parentheses': repeated('[a](('),
  'unclosed code': (size) => Array.from({ length: Math.sqrt(2 * size) }, (_, run) => '`'.repeat(run)).join('a'),
  'lazy quote': (size) => `${fill('> ', 40)}a\n${fill('b\n', size)}`,
  'broken quotes': repeated('> ```\nb\n'),
  'lazy list': (size) => `${fill('- ', 18)}a\n${fill('b\n', size)}`,
  'deep quote': repeated(`${'>'.repeat(19)}a\n`),
  'short lines': repeated('a\n# b\n'),
  'spaces in a line': (size) => `*a${fill(' ', size)}b${fill(' ', size / 2)}\nc`,
  urls: repeated('http://_'),
  entities: repeated('&a&#1'),
  'sparse tables': repeated(`${'|h'.repeat(250)}\n${'|-'.repeat(250)}\n${'x\n'.repeat(250)}\n`),
  'long table': (size) => `|a|b|\n|-|-|\n${fill('|one|two|three|\n', size)}`,
  'one character': (size) => `*a${fill('\u0301', size)}`,
};

async function milliseconds(text: string): Promise<number> {
  const start = process.cpuUsage();
  await split({ text, markdown: true });
  const { user, system } = process.cpuUsage(start);
  return Math.round((user + system) / 1000);
}

await milliseconds('*Load the parser.*');
console.log('| Input | 250 kB, ms | 1 MB, ms | Ratio |\n|---|--:|--:|--:|');
for (const [name, make] of Object.entries(INPUTS)) {
  if (process.argv[2] && name !== process.argv[2]) continue;
  const [small, large] = [await milliseconds(make(250_000)), await milliseconds(make(1_000_000))];
  console.log(`| ${name} | ${small} | ${large} | ${(large / small).toFixed(1)} |`);
}
