import { chmodSync, cpSync, mkdirSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createSkillsFeature } from '../../../src/agent/skills/index.ts';
import { createLibrary } from '../../../src/agent/skills/library.ts';
import { createWorkspaceFeature } from '../../../src/agent/workspace/index.ts';
import { makeHome, OWNER, scratch, toolContext } from '../../support/home.ts';
import { until } from '../../support/wait.ts';

const source = (description: string, more = '', body = 'Do it.') =>
  `---\ndescription: ${description}\n${more}\n---\n${body}\n`;

function setUp(config = {}, variables = {}) {
  const home = makeHome(config, variables);
  const feature = createSkillsFeature(home.runtime());
  const [tool] = feature.tools?.(OWNER) ?? [];
  return {
    ...home,
    feature,
    add: (folder: string, content: string | Buffer) => home.write(`workspace/skills/${folder}/SKILL.md`, content),
    prompt: () => feature.prompt(OWNER),
    read: (args: object) => tool.run(tool.parse(args), toolContext()),
    reasons: () => Object.fromEntries(feature.list().map(({ name, reason }) => [name, reason])),
    command: (args = '') => feature.commands[0].run(args, OWNER, toolContext().signal),
  };
}

describe('loading', () => {
  it('gives a clean name and description with a BOM, CRLF, UTF-16 or a legacy code page', async () => {
    const { add, prompt, read, feature } = setUp();
    const crlf = (text: string) => text.replaceAll('\n', '\r\n');
    const forms = {
      lf: (text) => text,
      bom: (text) => `\uFEFF${text}`,
      crlf,
      both: (text) => `\uFEFF${crlf(text)}`,
      wide: (text) => Buffer.from(`\uFEFF${crlf(text)}`, 'utf16le'),
      legacy: (text) => Buffer.from(text, 'latin1'),
    };
    for (const [name, save] of Object.entries(forms)) {
      add(name, save(source('Café notes', `name: ${name}`, 'One\nTwo')));
      expect(prompt().split('\n')).toContain(`- ${name}: Café notes`);
      expect(await read({ name })).toBe(`Skill: ${name}\n\nOne\nTwo`);
    }
    expect(feature.list().filter(({ warnings }) => warnings)).toMatchObject([{ name: 'legacy' }]);
  });

  it('loads a colon in the description, a block description and a plain one whole', () => {
    const { add, prompt } = setUp();
    add('colon', source('Notes. Use when: asked'));
    add('block', source('|\n  First paragraph.\n\n  Second: too.'));
    add('plain', source('Plain'));
    expect(prompt().split('\n').slice(1)).toEqual([
      '- block: First paragraph. Second: too.',
      '- colon: Notes. Use when: asked',
      '- plain: Plain',
    ]);
  });

  it('names the file and reason of a broken skill, and loads the others', async () => {
    const { add, prompt, command, read } = setUp();
    add('good', source('Good'));
    add('bare', '# No header');
    add('open', '---\ndescription: d');
    add('mute', '---\nname: mute\n---\n');
    add('wordy', source('x'.repeat(40_000)));
    add('huge', source('d', '', 'x'.repeat(300_000)));
    expect(prompt().split('\n').slice(1)).toEqual(['- good: Good']);
    const listing = await command();
    expect(listing).toMatch(/bare: it has no header.*\[skills\/bare\/SKILL.md\]/);
    for (const reason of ['never ends', 'header is over', 'no description', 'over 256,000 bytes'])
      expect(listing).toContain(reason);
    await expect(read({ name: 'mute' })).rejects.toThrow('no description');
  });

  it('finds skills however installers lay them out, each once', () => {
    const { add, write, workspace, reasons, dir, feature } = setUp();
    add('owner/repo/skills/.curated/deep', source('d'));
    add('repo/node_modules/dependency', source('d'));
    add('outer', source('d'));
    add('outer/examples/inner', source('d'));
    write('workspace/skills/lower/skill.md', source('d'));
    write('workspace/.agents/skills/linked/SKILL.md', source('d'));
    write('workspace/.claude/skills/claude/SKILL.md', source('d'));
    write('elsewhere/far/SKILL.md', source('d'));
    symlinkSync('../.agents/skills/linked', join(workspace, 'skills/linked'));
    symlinkSync(join(dir, 'elsewhere/far'), join(workspace, 'skills/far'));
    symlinkSync('.', join(workspace, 'skills/loop'));
    expect(
      feature
        .list()
        .filter(({ available }) => available)
        .map(({ name }) => name),
    ).toEqual(['claude', 'deep', 'far', 'linked', 'lower', 'outer']);
    expect(feature.list()).toHaveLength(6);
    write('workspace/.agents/skills/outer/SKILL.md', source('d'));
    expect(reasons().outer).toContain('skills/outer has the same name');
  });

  it('never reads the memory, the data folder or another file through a link', () => {
    const { write, workspace, prompt, feature } = setUp();
    for (const [index, path] of ['workspace/MEMORY.md', 'data/SKILL.md', 'diary.md'].entries()) {
      mkdirSync(join(workspace, `skills/s${index}`), { recursive: true });
      symlinkSync(write(path, source('secret')), join(workspace, `skills/s${index}/SKILL.md`));
    }
    expect(prompt()).toBe('');
    expect(feature.list().map(({ reason }) => reason)).toEqual(
      Array(3).fill(expect.stringContaining('closed to the agent')),
    );
  });

  it('sees each change at once, even one that keeps the size and the date', () => {
    const { add, prompt, workspace } = setUp();
    expect(prompt()).toBe('');
    for (let version = 10; version < 60; version++) {
      utimesSync(add('a', source(`v${version}`)), 1000, 1000);
      expect(prompt()).toContain(`- a: v${version}`);
    }
    rmSync(join(workspace, 'skills/a'), { recursive: true });
    expect(prompt()).toBe('');
  });

  it('parses nothing again while nothing changes, and then only what did', async () => {
    const { add, runtime, workspace } = setUp();
    for (const name of ['kept', 'edited']) add(name, source('old'));
    mkdirSync(join(workspace, 'skills/group/later'), { recursive: true });
    const library = createLibrary(runtime());
    const settled = () =>
      until(() => {
        const shelf = library();
        return library() === shelf && shelf;
      });
    const before = await settled();
    add('edited', source('new'));
    expect(library().usable.get('edited').description).toBe('new');
    expect(library().usable.get('kept').requires).toBe(before.usable.get('kept').requires);
    await settled();
    add('group/later', source('d'));
    expect(library().usable.has('later')).toBe(true);
  });
});

describe('requirements', () => {
  const claw = (block: object) => `metadata: ${JSON.stringify({ openclaw: block })}`;
  const gateway = { enabled: true, bridges: { host: { allowed_commands: ['date'] } } };

  it.each([
    ['requires_bridge: host\nrequires_env: SET', undefined],
    ['requires_bridge: [host, music]', 'bridge music'],
    ['requires_bridge: constructor', 'bridge constructor'],
    ['requires_env: SET, BLANK', 'variable BLANK'],
    [claw({ requires: { env: ['UNSET'] } }), 'variable UNSET'],
    [claw({ requires: { bins: ['sh', 'no-such-program'] } }), 'program no-such-program'],
    [claw({ requires: { anyBins: ['no-such-program', 'sh'] } }), undefined],
    [claw({ requires: { anyBins: ['no-such-program'] } }), 'one of the programs'],
    [claw({ requires: { config: ['gateway.enabled'] } }), undefined],
    [claw({ requires: { config: ['browser.enabled'] } }), 'setting browser.enabled'],
    [claw({ always: true, requires: { env: ['UNSET'] } }), undefined],
    [claw({ always: true, os: ['win32'] }), 'runs only on win32'],
  ])('%j gives %s', (header, reason) => {
    const { add, prompt, reasons } = setUp({ gateway }, { SET: 'yes', BLANK: '' });
    add('gated', source('d', header));
    expect(reasons().gated).toEqual(reason && expect.stringContaining(reason));
    expect(prompt().includes('gated')).toBe(!reason);
  });

  it('counts no bridge while the gateway is off', () => {
    const { add, reasons } = setUp({ gateway: { ...gateway, enabled: false } });
    add('gated', source('d', 'requires_bridge: host'));
    expect(reasons().gated).toContain('gateway.enabled');
  });

  it('notices a program that is installed later', () => {
    const bin = scratch();
    const { add, write, prompt } = setUp({}, { PATH: bin });
    add('gated', source('d', claw({ requires: { bins: ['tool'] } })));
    const program = write(join(bin, 'tool'), '');
    expect(prompt()).toBe('');
    chmodSync(program, 0o755);
    expect(prompt()).toContain('gated');
  });

  it('gives scripts only variables that are both listed and required by an available skill', () => {
    const { add, feature } = setUp(
      { skills: { env: ['BOTH', 'LISTED', 'HIDDEN'] } },
      { BOTH: '1', LISTED: '2', REQUIRED: '3', HIDDEN: '4' },
    );
    add('a', source('d', 'requires_env: [BOTH, REQUIRED]'));
    add('b', source('d', 'requires_env: [HIDDEN, UNSET]'));
    expect(feature.sandboxEnv()).toEqual({ BOTH: '1' });
    expect(feature.list()[0].warnings).toEqual([expect.stringContaining('REQUIRED only once skills.env')]);
  });
});

describe('using a skill', () => {
  it('keeps the body out of the prompt, and gives it with its folder and files', async () => {
    const { add, write, workspace, prompt, read } = setUp();
    add('pdf-tools', source('d', '', 'Run {baseDir}/scripts/a.sh'));
    write('workspace/skills/pdf-tools/scripts/a.sh', '');
    expect(prompt()).not.toContain('Run');
    const text = await read({ name: 'PDF_tools' });
    expect(text).toContain(`Run ${workspace}/skills/pdf-tools/scripts/a.sh`);
    expect(text).toContain('which holds: scripts/a.sh');
    await expect(read({ name: 'pdf' })).rejects.toThrow(/no skill named pdf.*\n- pdf-tools/);
  });

  it('keeps 500 skills within the limit, lists the newest and finds the others', async () => {
    const { add, prompt, read, command } = setUp();
    for (let index = 0; index < 500; index++)
      add(`skill-${index}`, source(`Handles topic${index}x. ${'More words. '.repeat(20)}`));
    const filled = statSync(add('skill-499', source('d'))).ctimeMs;
    await until(() => statSync(add('zebra', source('The newest'))).ctimeMs > filled);
    expect(Buffer.byteLength(prompt())).toBeLessThanOrEqual(8000);
    expect(prompt()).toContain('- zebra: The newest');
    expect(prompt()).toMatch(/\n4\d\d more are not listed/);
    expect(await read({ query: 'handles topic7x' })).toMatch(/^- skill-7:/);
    expect(await command()).toContain('441 others');
    expect(await command('topic7x')).toMatch(/^✓ skill-7:/);
  });

  it('turns a chat command into the instructions and the request', async () => {
    const { add, feature } = setUp();
    add('meal-plan', source('d', '', 'Plan meals.'));
    add('gated', source('d', 'requires_env: UNSET'));
    const expanded = await feature.expandCommand('meal_plan', 'for two\nno fish', OWNER);
    expect(expanded).toMatch(/Plan meals\.\n\nMy request: for two\nno fish$/);
    expect(await feature.expandCommand('skill', 'meal-plan for two\nno fish', OWNER)).toBe(expanded);
    expect(await feature.expandCommand('other', '', OWNER)).toBeUndefined();
    await expect(feature.expandCommand('gated', '', OWNER)).rejects.toThrow(/variable UNSET.*restart/);
    await expect(feature.expandCommand('skill', 'meal-plna', OWNER)).rejects.toThrow('no skill named meal-plna');
  });

  it('honours who may start a skill', async () => {
    const { add, feature, prompt, read } = setUp();
    add('manual', source('d', 'disable-model-invocation: true'));
    add('background', source('d', 'user-invocable: false'));
    expect(prompt()).not.toContain('manual');
    expect(await read({})).toBe(prompt());
    await expect(read({ name: 'manual' })).rejects.toThrow('Only the owner');
    expect(await feature.expandCommand('manual', '', OWNER)).toContain('Do it.');
    expect(await feature.expandCommand('background', '', OWNER)).toBeUndefined();
    const guest = { ...OWNER, role: 'guest' };
    expect([feature.prompt(guest), await feature.expandCommand('manual', '', guest)]).toEqual(['', undefined]);
  });

  it('offers nothing when skills are off', () => {
    const { add, feature } = setUp({ skills: { enabled: false } });
    add('a', source('d'));
    expect([feature.tools, feature.prompt, feature.list()]).toEqual([undefined, undefined, []]);
  });
});

it('ships sound skills, one of them gated, in a small prompt', async () => {
  const { workspace, feature, runtime, prompt } = setUp();
  cpSync(resolve(import.meta.dirname, '../../../workspace'), workspace, { recursive: true });
  expect(feature.list().flatMap(({ warnings = [] }) => warnings)).toEqual([]);
  expect(feature.list().filter(({ available }) => !available)).toMatchObject([
    { name: 'github', reason: expect.stringContaining('bridge github') },
  ]);
  const files = createWorkspaceFeature(runtime(), { sendFile: async () => {} });
  const specs = [...files.tools(OWNER), ...feature.tools(OWNER)].map(({ name, description, parameters }) => ({
    type: 'function',
    function: { name, description, parameters },
  }));
  expect(JSON.stringify(specs).length).toBeLessThan(2300);
  expect(Buffer.byteLength((await files.prompt(OWNER)) + prompt())).toBeLessThan(1400);
});
