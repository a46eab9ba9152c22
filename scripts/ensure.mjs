// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` need no other step.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {});
const modifiedAt = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function isInstalled() {
  const { packages } = readJson('package-lock.json');
  const { dependencies, devDependencies } = packages[''];
  return Object.keys({ ...dependencies, ...devDependencies }).every(
    (name) => readJson(`node_modules/${name}/package.json`).version === packages[`node_modules/${name}`].version,
  );
}

function isBuilt() {
  const sources = readdirSync('src', { recursive: true }).map((file) => join('src', file));
  const builtAt = modifiedAt('dist/conure.js');
  return [...sources, 'package-lock.json', 'scripts/build.mjs'].every((file) => modifiedAt(file) <= builtAt);
}

// Standard input may hold piped chat lines and standard output the answers, so the installer gets neither.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

if (!isInstalled()) {
  console.error('Installing packages. This happens once, and takes a few minutes where SQLite must be compiled.');
  run('npm ci --include=dev --no-audit --no-fund');
}
if (!isBuilt()) run('node scripts/build.mjs');
