// Runs a TypeScript file of the repository, which Node 20 cannot do itself, after installing and building what is missing.
import './ensure.mjs';
import { pathToFileURL } from 'node:url';

const { build } = await import('esbuild');
const [file] = process.argv.splice(2, 1);
const outfile = `node_modules/.cache/conure/${file.replace(/\W/g, '-')}.mjs`;
await build({ entryPoints: [file], outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
await import(pathToFileURL(outfile).href);
