import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { extract, list } from 'tar';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { gatewayHome, startGateway, TOKEN } from '../gateway/support.ts';
import { makeHome, scratch } from '../support/home.ts';
import { until } from '../support/wait.ts';
import { makeWorld } from '../support/world.ts';

const run = promisify(execFile);
const ROOT = resolve(import.meta.dirname, '../..');
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PRIVATE = [
  '.env',
  'config.local.yaml',
  'data/conure.db',
  'deploy/.env',
  'dist/cache/stale',
  'workspace/MEMORY.md',
  'workspace/notes.md',
  'workspace/uploads/a.pdf',
  'workspace/skills/weather/.env',
];

const trial = mkdtempSync(join(tmpdir(), 'conure-package-'));
const [checkout, project] = [join(trial, 'checkout'), join(trial, 'project')];
const installed = join(project, 'node_modules/conure');
const packed: string[] = [];

// A copy of a checkout that has been used is packed, so that the build which other tests run stays as it is.
beforeAll(async () => {
  const shipped = manifest.files.filter((name) => name !== 'dist' && !name.startsWith('!'));
  for (const name of ['package.json', 'tsconfig.json', '.gitignore', 'LICENSE', 'src', 'scripts', ...shipped]) {
    cpSync(join(ROOT, name), join(checkout, name), { recursive: true });
  }
  for (const name of PRIVATE) {
    mkdirSync(dirname(join(checkout, name)), { recursive: true });
    writeFileSync(join(checkout, name), 'PERSONAL');
  }
  symlinkSync(join(ROOT, 'node_modules'), join(checkout, 'node_modules'));
  const env = { PATH: process.env.PATH, HOME: trial };
  await run('npm', ['pack', '--offline', '--no-update-notifier', '--pack-destination', trial], { cwd: checkout, env });
  const file = join(trial, `conure-${manifest.version}.tgz`);
  await list({ file, onReadEntry: ({ path }) => packed.push(path.replace('package/', '')) });
  mkdirSync(join(project, 'node_modules/@types'), { recursive: true });
  mkdirSync(installed);
  await extract({ file, cwd: installed, strip: 1 });
  for (const name of [...Object.keys(manifest.dependencies), '@types/node']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name));
  }
  cpSync(join(installed, 'examples'), join(project, 'examples'), { recursive: true });
}, 180_000);
afterAll(() => rmSync(trial, { recursive: true, force: true }));

function conure(root: string, cwd: string, args: string[], input = '') {
  const running = run(process.execPath, [join(root, manifest.bin.conure), ...args], {
    cwd,
    env: { PATH: process.env.PATH, HOME: cwd },
  });
  running.child.stdin.end(input);
  return running;
}

function startExample(name: string, { dir, env }) {
  const child = spawn(process.execPath, [join(project, 'examples', name)], { cwd: dir, env, stdio: 'ignore' });
  const exited = once(child, 'exit');
  onTestFinished(() => void child.kill('SIGKILL'));
  return async () => {
    child.kill('SIGTERM');
    return (await exited)[0];
  };
}

describe('the package', () => {
  it("holds the template and the bundled packages' notices, and nothing personal", () => {
    expect(packed.filter((name) => PRIVATE.includes(name))).toEqual([]);
    expect(packed).toEqual(
      expect.arrayContaining(['LICENSE', 'workspace/skills/weather/SKILL.md', 'deploy/conure.service']),
    );
    const notices = readFileSync(join(installed, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8');
    for (const name of ['grammy', '@langchain/langgraph', 'tar', 'zod']) expect(notices).toContain(`\n${name} `);
  });

  it('is set up and chats outside the checkout', async () => {
    const dir = scratch();
    expect((await conure(installed, dir, ['--version'])).stdout).toBe(`${manifest.version}\n`);
    await conure(installed, dir, ['init']);
    expect(existsSync(join(dir, 'workspace/skills/weather/SKILL.md'))).toBe(true);
    await conure(installed, dir, ['chat'], 'hello\n');
    expect((await conure(installed, dir, ['sessions', 'list'])).stdout).toContain('2 messages');
  });

  it("imports over a checkout's files that are as committed, and keeps those that were changed", async () => {
    rmSync(join(checkout, 'data'), { recursive: true });
    for (const name of ['.env', 'config.local.yaml']) rmSync(join(checkout, name));
    const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
    for (const args of [['init'], ['add', 'config.yaml', 'workspace'], [...identity, 'commit', '-m', 'Start']]) {
      await run('git', args, { cwd: checkout, env: { PATH: process.env.PATH, HOME: trial } });
    }
    writeFileSync(join(checkout, 'workspace/AGENT.md'), 'mine');
    const old = makeHome();
    old.write('config.yaml', 'logging: {level: ERROR}\n');
    for (const name of ['AGENT.md', 'IDENTITY.md']) old.write(`workspace/${name}`, 'old');
    await conure(checkout, checkout, ['import', 'ciana', old.dir]);
    const read = (name: string) => readFileSync(join(checkout, name), 'utf8');
    expect([read('workspace/AGENT.md'), read('workspace/IDENTITY.md')]).toEqual(['mine', 'old']);
    expect(read('config.yaml')).toContain('ERROR');
  });

  it('has types that fit the examples, refuse misuse, and need only its dependencies', async () => {
    writeFileSync(
      join(project, 'misuse.mts'),
      `import { type Channel, defineTool, loadConfig, z } from 'conure';
      // @ts-expect-error: the argument is a number
      defineTool({ name: 'a', description: 'a', args: { n: z.int() }, run: async ({ n }) => n.trim() });
      // @ts-expect-error: the section has no such key
      loadConfig('a', {}, { own: z.object({ days: z.int() }) }).config.own.weeks;
      // @ts-expect-error: a channel must be able to send
      export const channel: Channel = { name: 'a' };`,
    );
    const compilerOptions = {
      strict: true,
      checkJs: true,
      noEmit: true,
      module: 'nodenext',
      target: 'es2023',
      types: ['node'],
    };
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['examples', '*.mts'] }));
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    expect((await run(process.execPath, [tsc, '-p', project]).catch((error) => error)).stdout).toBe('');
  });
});

describe('the examples', () => {
  it('add a tool', async () => {
    const { home, ask } = await makeWorld();
    const stop = startExample('tool.mjs', home);
    expect((await ask('call count_words {"text": "one two three"}')).text).toBe('result: 3 words');
    expect(await stop()).toBe(0);
  });

  it('add a config section, and call the gateway', async () => {
    const host = gatewayHome({ allowed_commands: ['df'] });
    host.write('bin/df', '#!/bin/sh\necho "half full: $1"\n', 0o755);
    const { url } = await startGateway(host);
    const { home, ask } = await makeWorld({ disk: { path: '/opt', bridge: 'test' }, gateway: { url, token: TOKEN } });
    const stop = startExample('config-section.mjs', home);
    expect((await ask('call free_space')).text).toContain('half full: /opt');
    expect(await stop()).toBe(0);
  });

  it('are told when there is no channel to be reached by', async () => {
    const { announced } = await (await makeWorld({ telegram: { enabled: false } })).embed();
    expect(announced.join('\n')).toContain('Channel: none');
  });

  it('add a channel', async () => {
    const { home } = await makeWorld({ telegram: { enabled: false } });
    renameSync(home.write('inbox/draft', 'good morning'), join(home.dir, 'inbox/1.txt'));
    const stop = startExample('channel.mjs', home);
    const outbox = join(home.dir, 'outbox.txt');
    expect(await until(() => existsSync(outbox) && readFileSync(outbox, 'utf8'))).toBe('re: good morning\n');
    expect(await stop()).toBe(0);
  });
});
