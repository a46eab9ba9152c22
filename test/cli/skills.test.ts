import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { installSkills } from '../../src/agent/skills/install.ts';
import { makeHome } from '../support/home.ts';

it('makes a skill that loads, and lists it with those that do not', async () => {
  const { run, write } = makeHome();
  expect((await run(['skills', 'new', 'meal-plan'])).code).toBe(0);
  expect(await run(['skills', 'new', 'meal-plan'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already'),
  });
  expect(await run(['skills', 'new', '../Up There'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('up-there'),
  });
  write('workspace/skills/music/SKILL.md', '---\ndescription: Play\nrequires_bridge: spotify\n---\n');
  expect(JSON.parse((await run(['skills', 'list', '--json'])).stdout)).toEqual([
    {
      name: 'meal-plan',
      description: 'Use when asked for meal plan.',
      available: true,
      file: 'skills/meal-plan/SKILL.md',
    },
    {
      name: 'music',
      description: 'Play',
      available: false,
      file: 'skills/music/SKILL.md',
      reason: expect.stringContaining('bridge spotify'),
    },
  ]);
});

it('adds the sound skills of a git repository and shows what they require', async () => {
  const { run, write, dir, workspace } = makeHome();
  write('repo/skills/notion/SKILL.md', '---\ndescription: Pages\nrequires_env: NOTION_KEY\n---\n');
  write('repo/skills/notion/scripts/run.sh', '', 0o755);
  write('repo/skills/broken/SKILL.md', 'no header');
  const git = (...args: string[]) =>
    execFileSync('git', ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], {
      cwd: join(dir, 'repo'),
      env: { PATH: process.env.PATH, HOME: dir },
    });
  git('init', '-q', '-b', 'stable');
  git('add', '.');
  git('commit', '-qm', 'Add skills');

  const { code, stdout, stderr } = await run(['skills', 'add', `file://${dir}/repo#stable`]);
  expect(stdout).toMatch(/✗ notion: needs the variable NOTION_KEY.*\n +Requires variables: NOTION_KEY/);
  expect([code, stderr]).toEqual([1, expect.stringContaining('skills/broken/SKILL.md: it has no header')]);
  expect(readdirSync(join(workspace, 'skills'))).toEqual(['notion']);
  expect(statSync(join(workspace, 'skills/notion/scripts/run.sh')).mode & 0o100).toBe(0o100);
  await expect(installSkills(`file://${dir}/absent`, workspace, {})).rejects.toThrow('Could not clone');
});

it('copies nothing from beyond the source, and replaces a skill only when told to', async () => {
  const { write, dir, file, workspace } = makeHome();
  const skills = join(workspace, 'skills');
  const source = join(dir, 'source');
  write('source/a/SKILL.md', '---\nname: ../../a\ndescription: first\n---\n');
  write('source/a/.env', 'KEY=1');
  write('source/b/SKILL.md', '---\ndescription: other\n---\n');
  symlinkSync(write('source/shared.md', 'shared'), join(source, 'a/shared.md'));
  symlinkSync(file, join(source, 'a/settings'));

  expect(await installSkills(source, skills, { only: ['a'] })).toMatchObject([
    { kind: 'added', leftOut: ['.env', 'settings'] },
  ]);
  expect(readdirSync(skills, { recursive: true }).sort()).toEqual(['a', 'a/SKILL.md', 'a/shared.md']);
  write('source/a/SKILL.md', '---\ndescription: second\n---\n');
  const single = join(source, 'a/SKILL.md');
  expect(await installSkills(single, skills, {})).toMatchObject([
    { kind: 'failed', reason: expect.stringContaining('--force') },
  ]);
  await installSkills(single, skills, { force: true });
  expect(readFileSync(join(skills, 'a/SKILL.md'), 'utf8')).toContain('second');
  await expect(installSkills(source, skills, { only: ['c'] })).rejects.toThrow('It has: a, b');
  await expect(installSkills(join(dir, 'data'), skills, {})).rejects.toThrow('no SKILL.md');
  await expect(installSkills(file, skills, {})).rejects.toThrow('neither a folder nor a git address');
});
