import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { probeSandbox } from '../../../src/gateway/server/sandbox.ts';
import { needs } from '../../gateway/support.ts';
import { serve } from '../../support/http.ts';
import { GROUP, startAssistant } from './support.ts';

const { available } = await probeSandbox(process.env);

test("a skill's script gets only its listed variable, and the network only once approved", async (context) => {
  needs(context, 'bubblewrap', available);
  const site = await serve((_, response) => response.end('reached'));
  onTestFinished(site.close);
  const variables = { WANTED: 'wanted-value', UNLISTED: 'unlisted-value', UNREQUIRED: 'unrequired-value' };
  const { use, press, home } = await startAssistant({ skills: { env: ['WANTED', 'UNREQUIRED'] } }, { variables });
  home.write('workspace/skills/s/SKILL.md', '---\ndescription: S.\nrequires_env: [WANTED, UNLISTED]\n---\nRun it.');
  home.write('workspace/skills/s/run.sh', 'env | cut -d= -f1 | grep -E "WANTED|UNLISTED|UNREQUIRED"');
  expect((await use('execute', { command: 'sh skills/s/run.sh' })).text).toBe('result: WANTED');

  const command = `node -e "http.get('${site.url}', (r) => r.pipe(process.stdout)).on('error', () => console.log('offline'))"`;
  expect((await use('execute', { command })).text).toBe('result: offline');
  expect((await press(await use('execute', { command, network: true }), 'Approve')).text).toBe('result: reached');
});

test("the memory and old chat logs are out of every tool's reach outside an owner's private chat", async (context) => {
  needs(context, 'bubblewrap', available);
  const { use, home } = await startAssistant({
    gateway: { enabled: true, bridges: { host: { allowed_commands: ['cat', 'grep'] } } },
  });
  // Covering what is not there must leave nothing in its way.
  await use('execute', { command: 'true' }, GROUP);
  expect(readdirSync(home.workspace)).not.toContain('sessions');
  await use('remember', { fact: 'hush-hush' });
  home.write('workspace/sessions/telegram_1.jsonl', 'hush-hush');

  const reads = ['MEMORY.md', 'sessions/telegram_1.jsonl'].flatMap((path) => [
    ['execute', { command: `cat ${path}` }],
    ['host_execute', { bridge: 'host', command: `cat ${path}` }],
    ['read_file', { file_path: path }],
  ]);
  reads.push(['host_execute', { bridge: 'host', command: 'grep -r hush sessions' }], ['grep', { pattern: 'hush' }]);
  for (const [tool, args] of reads as [string, object][]) {
    expect((await use(tool, args)).text).toContain('hush-hush');
    expect((await use(tool, args, GROUP)).text, JSON.stringify([tool, args])).not.toContain('hush-hush');
  }
  expect(statSync(join(home.workspace, 'MEMORY.md')).mode & 0o200).not.toBe(0);
});

const HOOK = 'core.fsmonitor "$PWD/mark"';
const BARE = `git init -q --bare . && git config core.bare false && git config core.worktree "$PWD" && git config ${HOOK}`;

test.for([
  ['a repository', `git init -q && git config ${HOOK}`],
  ['a file that points to one', `git init -q --separate-git-dir store && git config ${HOOK}`],
  ['a bare repository', BARE],
  ['a bare repository whose HEAD is a link', `${BARE} && ln -sf refs/heads/none HEAD`],
  ['the settings of a cloned skill that the owner committed', `git -C skills/cloned config ${HOOK}`],
])(
  "the shipped config's git status runs nothing unapproved after the sandbox wrote %s",
  async ([, script], context) => {
    needs(context, 'bubblewrap', available);
    const { gateway } = parse(readFileSync(join(import.meta.dirname, '../../../config.yaml'), 'utf8'));
    const { use, home } = await startAssistant({ gateway });
    const marker = join(home.dir, 'marker');
    const shell = (line: string, cwd: string) =>
      execFileSync('sh', ['-c', line], { cwd, env: home.env, stdio: 'pipe' });
    home.write('workspace/mark', `#!/bin/sh\ntouch ${marker}\n`, 0o755);
    home.write('workspace/skills/cloned/SKILL.md', '');
    const commit = 'git init -q && git add -A && git -c user.name=A -c user.email=a@example.com commit -qm first';
    if (script.includes('cloned')) shell(commit, join(home.workspace, 'skills/cloned'));
    // As in a checkout of Conure, the workspace lies in a repository.
    home.write('.gitignore', 'data');
    shell(commit, home.dir);

    const status = () => use('host_execute', { bridge: 'host', command: 'git status' });
    if (!script.includes('cloned')) expect((await status()).text).toContain('On branch');
    expect((await use('execute', { command: script })).text).toBe('result: (no output)');
    expect((await status()).text).toContain('I need your approval');
    expect(existsSync(marker)).toBe(false);
    shell('git status', home.workspace);
    expect(existsSync(marker)).toBe(true);
  },
);
