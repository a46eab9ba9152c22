// Bundles src/ into dist/. One chunk a lazy import, so a feature that is off is never read from disk.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { noticesOf } from './notices.mjs';

rmSync('dist/chunks', { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: {
    conure: 'src/cli/main.ts',
    index: 'src/index.ts',
    'read-pdf': 'src/util/read-pdf.ts',
    'read-html': 'src/agent/web/read-html.ts',
  },
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: ['better-sqlite3', 'pg', 'graphile-worker'],
  // Bundled CommonJS packages call require() for Node's own modules.
  banner: {
    js: "import{createRequire as __require_from}from'node:module';const require=__require_from(import.meta.url);",
  },
  metafile: true,
  logLevel: 'warning',
});
chmodSync('dist/conure.js', 0o755);

// What only the package needs.
if (process.argv.includes('--types')) {
  writeFileSync('dist/THIRD-PARTY-NOTICES.txt', noticesOf(metafile));
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], { stdio: 'inherit' });
}
