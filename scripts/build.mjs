// Bundles src/ into dist/: one chunk for each lazy import, so a feature that is off is never read from disk.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { build, transform } from 'esbuild';
import { noticesOf } from './notices.mjs';

const target = { platform: 'node', target: 'node20.19', logLevel: 'warning' };
// Names are kept, so that a stack trace can be read.
const compact = { minifyWhitespace: true, minifySyntax: true, lineLimit: 500, legalComments: 'none' };

/** Gives files other contents. */
const replacing = (replacements) => ({
  name: 'replace',
  setup(bundler) {
    for (const [filter, contents] of replacements) bundler.onLoad({ filter }, () => ({ contents }));
  },
});
// zod's messages in fifty other languages are most of its size.
const englishOnly = [/zod[\\/]v4[\\/]locales[\\/]index\.js$/, 'export { default as en } from "./en.js";'];

async function buildChunks() {
  const { outputFiles, metafile } = await build({
    ...target,
    entryPoints: { main: 'src/cli/main.ts', index: 'src/index.ts' },
    outdir: 'dist/chunks',
    bundle: true,
    splitting: true,
    format: 'esm',
    external: ['better-sqlite3', 'pg', 'graphile-worker'],
    plugins: [replacing([englishOnly, [/util[\\/]import-file\.ts$/, 'export const importFile = __importFile;']])],
    write: false,
    metafile: true,
  });
  // esbuild splits only modules, and src/launch/load.ts can cache only scripts, so each chunk is turned into one.
  const asScript = {
    ...target,
    ...compact,
    format: 'cjs',
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__url' },
    banner: '(function(module,require,__url,__importFile){"use strict";',
    footer: '})',
  };
  mkdirSync('dist/chunks', { recursive: true });
  await Promise.all(
    outputFiles.map(async ({ path, text }) => writeFileSync(path, (await transform(text, asScript)).code)),
  );
  return metafile;
}

/** The document readers run in processes of their own. */
const buildReaders = () =>
  build({
    ...target,
    ...compact,
    entryPoints: { 'read-pdf': 'src/util/read-pdf.ts', 'read-html': 'src/agent/web/read-html.ts' },
    outdir: 'dist',
    metafile: true,
    bundle: true,
    format: 'esm',
    // Bundled CommonJS packages call require() for Node's own modules.
    banner: { js: "const require=process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
  });

async function buildEntry(file, code, mode) {
  const stdin = { contents: `import { load } from './src/launch/load.ts';\n${code}`, resolveDir: '.' };
  const { outputFiles } = await build({ ...target, stdin, bundle: true, format: 'esm', write: false });
  rmSync(file, { force: true });
  writeFileSync(file, (mode ? '#!/usr/bin/env node\n' : '') + outputFiles[0].text, { mode });
}

for (const folder of ['dist/chunks', 'dist/cache']) rmSync(folder, { recursive: true, force: true });
const [chunks, readers] = await Promise.all([buildChunks(), buildReaders()]);
const exported = chunks.outputs['dist/chunks/index.js'].exports;
await buildEntry('dist/index.js', `export const { ${exported.join(', ')} } = load('index');`);
await buildEntry('dist/conure.js', "load('main');", 0o755);

// What only the package needs.
if (process.argv.includes('--types')) {
  writeFileSync('dist/THIRD-PARTY-NOTICES.txt', noticesOf({ ...chunks.outputs, ...readers.metafile.outputs }));
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], { stdio: 'inherit' });
}
