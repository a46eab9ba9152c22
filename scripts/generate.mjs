// Rewrites what follows from the schemas: the config reference, config.schema.json, snapshots and field numbers.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';

// Node 20 cannot run TypeScript, so the generator is bundled first.
const folder = mkdtempSync(join(tmpdir(), 'conure-generate-'));
const outfile = join(folder, 'generated.cjs');
await build({ entryPoints: ['src/schema/generated.ts'], outfile, bundle: true, platform: 'node', logLevel: 'error' });
const { generatedFiles, incompatibilities } = await import(pathToFileURL(outfile));
rmSync(folder, { recursive: true });

const refusals = incompatibilities('.', process.argv.includes('--unreleased'));
if (refusals.length > 0) {
  console.error(`${refusals.join('\n')}\nIf that version was never released, run: npm run generate -- --unreleased`);
  process.exit(1);
}

for (const [file, content] of generatedFiles('.')) {
  if (existsSync(file) && readFileSync(file, 'utf8') === content) continue;
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
  console.log(`Wrote ${file}`);
}
