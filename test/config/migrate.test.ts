import { chmodSync, lstatSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { loadSources, readConfigSources } from '../../src/config/load.ts';
import { saveSources, upgradeSources } from '../../src/config/migrate.ts';
import { CIANA, homeWith, refusal } from './support.ts';

const FILE = '/nowhere/config.yaml';

/** The upgraded texts, checked to mean the same and to need no second upgrade. */
function upgrade(...texts: string[]) {
  const sources = texts.map(
    (text, index) => ({ file: `${FILE}${index || ''}`, text, encoding: 'utf-8', bom: false, lineEnd: '\n' }) as const,
  );
  const upgraded = upgradeSources(sources, {});
  const after = loadSources(FILE, upgraded, {});
  expect(after.config).toEqual(loadSources(FILE, sources, {}).config);
  expect(after.warnings).toEqual([]);
  expect(upgradeSources(upgraded, {})).toEqual(upgraded);
  return upgraded.map(({ text }) => text);
}

describe('upgrading the text', () => {
  it('keeps every line, in order, commenting out only what is retired', () => {
    const uncommented = (text: string) =>
      text
        .split('\n')
        .map((line) => line.replace(/^[ #]+/, ''))
        .filter(Boolean);
    const [text] = upgrade(CIANA);
    expect(uncommented(text).filter((line) => !/^(version|state_file):/.test(line))).toEqual(uncommented(CIANA));
    expect(text).toContain('  # poll_interval: 60        # once a minute\n');
  });

  it('writes out the defaults that changed, and comments out unknown keys', () => {
    expect(upgrade('# mine\nchannels:\n    telegram:\n        tokn: x # oops\n# end')[0]).toBe(`# mine
version: 2

channels:
    telegram:
        # tokn: x # oops
        enabled: false
        trigger: "@Ciana"
provider:
  name: "anthropic"
  model: "claude-sonnet-4-6"
# end`);
  });

  it('keeps JSON as JSON', () => {
    const [text] = upgrade(
      JSON.stringify({ skills: { enabled: true, directory: 's' }, avatar: {}, provider: { name: null } }),
    );
    expect(JSON.parse(text)).toMatchObject({ version: 2, provider: { name: 'anthropic' } });
  });

  it('upgrades the local file along with the main one', () => {
    const [main, local] = upgrade(
      'channels: {telegram: {trigger: hey}}',
      'avatar: {}\nchannels:\n  telegram:\n    trigger:\n',
    );
    expect(main).toContain('trigger: hey');
    expect(local).toBe('# avatar: {}\nchannels:\n  telegram:\n    trigger: "@Ciana"\n');
  });

  it.each([
    '',
    '# only a comment',
    '---\nprovider:\nchannels:   # later\n...\n',
    'version: 1\nprovider: ~',
    'provider:\n  fallbacks:\n  - odd: 1\n    name: groq\nnotes: |\n  one\n\n  two\nweb: {}',
    'version: 2\navatar:\n  enabled: true',
  ])('keeps the meaning of %j', (text) => {
    expect(upgrade(text)[0]).toContain('version: 2');
  });

  it('keeps the meaning of any mix of sections and styles', () => {
    const some = (keys: Record<string, fc.Arbitrary<unknown>>) => fc.option(fc.record(keys, { requiredKeys: [] }));
    const settings = fc.record(
      {
        provider: some({ name: fc.constantFrom('openai', null), odd: fc.constant([1, { a: 2 }]) }),
        channels: some({
          telegram: some({ enabled: fc.boolean(), allowed_users: fc.array(fc.nat(), { maxLength: 2 }) }),
        }),
        scheduler: some({ poll_interval: fc.nat(), enabled: fc.boolean(), data_file: fc.constant('a\nb') }),
        avatar: some({ tier: fc.constant('lite') }),
      },
      { requiredKeys: [] },
    );
    const style = fc.record({
      indent: fc.constantFrom(2, 4),
      collectionStyle: fc.constantFrom('block', 'flow'),
      nullStr: fc.constantFrom('', 'null'),
    });
    fc.assert(
      fc.property(fc.array(fc.tuple(settings, style), { minLength: 1, maxLength: 2 }), (files) => {
        const [main, ...local] = files.map(([data, options]) =>
          stringify(data, { ...options, aliasDuplicateObjects: false }),
        );
        upgrade(main, ...local.filter((text) => !/(provider|channels|telegram): null/.test(text)));
      }),
      { seed: 3, numRuns: 40 },
    );
  });

  it('refuses rather than change the meaning', () => {
    expect(refusal(() => upgrade('shared: &s {name: groq}\nprovider: *s'))).toContain('aliases');
    expect(refusal(() => upgrade('provider: {max_tokens: 5}', 'provider: null'))).toContain('sets to null');
  });

  it('keeps encoding, mode, link and an earlier backup', async () => {
    const saved = Buffer.from(`\uFEFF${CIANA.replaceAll('\n', '\r\n')}`, 'utf16le');
    const home = homeWith(saved, {}, { 'config.yaml.bak': 'earlier' });
    renameSync(home.file, join(home.dir, 'real.yaml'));
    symlinkSync('real.yaml', home.file);
    chmodSync(home.file, 0o600);
    await saveSources(upgradeSources(readConfigSources(home.file), {}));
    expect(readFileSync(home.file, 'utf16le')).toMatch(/^\uFEFF#.*\r\nversion: 2\r\n/s);
    expect(lstatSync(home.file).isSymbolicLink()).toBe(true);
    expect(readFileSync(`${home.file}.bak`)).toEqual(saved);
    expect(readFileSync(`${home.file}.bak.1`, 'utf8')).toBe('earlier');
    expect([home.file, `${home.file}.bak`].map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600]);
  });
});

describe('conure config', () => {
  it('migrates once, with no prompt, and writes no secret into any file or output', async () => {
    const local = 'gateway:\n  tokken: literal-marker\n  token: short\n';
    const home = homeWith(CIANA, { TELEGRAM_BOT_TOKEN: 'variable-marker' }, { 'config.local.yaml': local });
    const dry = await home.run(['config', 'migrate', '--dry-run']);
    expect(dry.stdout).toContain('+version: 2');
    expect(readFileSync(home.file, 'utf8')).toBe(CIANA);

    const runs = [dry];
    for (const command of ['migrate', 'migrate', 'show']) runs.push(await home.run(['config', command]));
    expect(runs.map(({ code }) => code)).toEqual([0, 0, 0, 0]);
    expect(runs[2].stdout).toContain('Nothing to do');
    expect(runs[3].stdout).toContain('max_tool_iterations: 42');
    expect(JSON.stringify(runs)).not.toMatch(/-marker|token: short/);

    const files = readdirSync(home.dir).filter((name) => name.startsWith('config'));
    expect(files).toEqual(['config.local.yaml', 'config.local.yaml.bak', 'config.yaml', 'config.yaml.bak']);
    for (const name of files) expect(readFileSync(join(home.dir, name), 'utf8')).not.toContain('variable-marker');
    expect(readFileSync(home.file, 'utf8')).toContain('token: "${TELEGRAM_BOT_TOKEN}"');
    expect(readFileSync(`${home.file}.bak`, 'utf8')).toBe(CIANA);
  });

  it('does not turn a config that loads into one that does not', async () => {
    const text = 'channels: {telegram: {allowed_users: ["${ME}"]}}';
    const home = homeWith(text);
    expect(await home.run(['config', 'migrate'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('ME is not set'),
    });
    expect(readFileSync(home.file, 'utf8')).toBe(text);
  });

  it('checks: exit 2 and no stack trace for a misspelt key', async () => {
    const { code, stderr } = await homeWith('version: 2\ngateway:\n  brigdes: {}').run(['config', 'check']);
    expect(code).toBe(2);
    expect(stderr).toMatch(
      /^The config has 1 problem:\n.*:3: gateway\.brigdes: unknown key\. Did you mean bridges\?\n$/,
    );
  });
});
