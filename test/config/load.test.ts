import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { path, secret } from '../../src/config/fields.ts';
import { parseLayer } from '../../src/config/layer.ts';
import { defaultConfig, findConfigFile, loadConfig } from '../../src/config/load.ts';
import { expand } from '../../src/config/variables.ts';
import { UserError } from '../../src/util/errors.ts';
import { scratch } from '../support/home.ts';
import { homeWith, load, problems, refusal } from './support.ts';

const V2 = 'version: 2\n';
const telegram = (keys: string) => `${V2}channels: {telegram: {${keys}}}`;

describe('finding and layering', () => {
  it('takes the flag, then CONURE_CONFIG, then the working folder', () => {
    expect(findConfigFile('/a.yaml', { CONURE_CONFIG: '/b.yaml' })).toBe('/a.yaml');
    expect(findConfigFile(undefined, { CONURE_CONFIG: '/b.yaml' })).toBe('/b.yaml');
    expect(findConfigFile(undefined, {})).toBe(join(process.cwd(), 'config.yaml'));
  });

  it('suggests init when there is no file', () => {
    expect(refusal(() => loadConfig(join(scratch(), 'config.yaml'), {}))).toContain('conure init');
  });

  it('has a config for a folder with no file, which reads its .env and overrides', () => {
    const home = homeWith('broken: [', {}, { '.env': 'GATEWAY_TOKEN=from-the-file' });
    const { config, env, secrets, warnings } = defaultConfig(home.dir, { CONURE_GATEWAY__PORT: '7' });
    expect([config.agent.data_dir, config.gateway.port, env.GATEWAY_TOKEN]).toEqual([home.data, 7, 'from-the-file']);
    expect([secrets, warnings]).toEqual([['from-the-file'], []]);
  });

  it('puts the local file over the main one, and CONURE_ variables over both', () => {
    const { config } = load(
      `${V2}provider: {model: a, max_tokens: 1, temperature: 1, timeout: 5}\nweb: {allowed_hosts: [a, b]}`,
      { CONURE_PROVIDER__MAX_TOKENS: '3', CONURE_PROVIDER__TIMEOUT: '' },
      { 'config.local.yaml': 'provider: {model: b, max_tokens: 2, temperature: null}\nweb: {allowed_hosts: [c]}' },
    );
    expect(config.provider).toMatchObject({ model: 'b', max_tokens: 3, timeout: 5 });
    expect([config.provider.temperature, config.web.allowed_hosts]).toEqual([undefined, ['c']]);
  });

  it('does not let an empty heading in the local file wipe the allowlist', () => {
    const local = { 'config.local.yaml': 'channels:\n  telegram:\n    # trigger: hey\n' };
    expect(load(telegram('allowed_users: [7]'), {}, local).config.channels.telegram.allowed_users).toEqual(['7']);
  });

  it('overrides a hyphenated name, and names a misspelt variable', () => {
    const text = `${V2}gateway: {bridges: {my-Git: {allowed_commands: [git]}}}`;
    const { bridges } = load(text, { CONURE_GATEWAY__BRIDGES__MY_GIT__ALLOWED_COMMANDS: 'git, gh' }).config.gateway;
    expect(bridges).toMatchObject({ 'my-Git': { allowed_commands: ['git', 'gh'] } });
    expect(problems(text, { CONURE_GATEWAY__PROT: '1' })).toMatch(/CONURE_GATEWAY__PROT: gateway\.prot: .*mean port\?/);
    expect(problems(text, { CONURE_GATWAY__PORT: '1' })).toMatch(/CONURE_GATWAY__PORT: gatway: .*mean gateway\?/);
  });

  it('makes paths absolute, defaults included, and freezes the result', () => {
    const { config, dir } = load(`${V2}agent: {workspace: ../w}`, { HOME: '/home/me' });
    expect([config.agent.workspace, config.agent.data_dir]).toEqual([join(dir, '../w'), join(dir, 'data')]);
    expect(config.claude_code.projects_dir).toBe('/home/me/.claude/projects');
    expect(() => config.channels.telegram.allowed_users.push('1')).toThrow(TypeError);
  });
});

describe('variables', () => {
  it('gives numbers, booleans, lists and defaults, with the process over .env', () => {
    const { config } = load(
      `${telegram('enabled: "${ON}", allowed_users: "${IDS}", trigger: "${WORD:-hey}"')}\ngateway:\n  port: \${PORT}`,
      { PORT: '81' },
      { '.env': 'PORT=80\nON=no\nIDS=[1234567890123456789, "7"]\nWORD=' },
    );
    expect(config.gateway.port).toBe(81);
    expect(config.channels.telegram).toMatchObject({
      enabled: false,
      allowed_users: ['1234567890123456789', '7'],
      trigger: 'hey',
    });
    expect(process.env.IDS).toBeUndefined();
  });

  it('leaves out an unset secret quietly, and warns when another key falls to its default', () => {
    const { config, warnings } = load(`${telegram('token: "${TOKEN}"')}\nbudget:\n  daily_tokens: \${LIMIT}`);
    expect(config.channels.telegram).not.toHaveProperty('token');
    expect(warnings).toEqual([expect.stringMatching(/:4: budget\.daily_tokens: the variable LIMIT is not set/)]);
  });

  it.each([
    telegram('webhook: {url: "${MISSING}"}'),
    telegram('allowed_users: ["${MISSING}"]'),
    `${V2}agent:\n  workspace: \${MISSING}/workspace`,
    `${V2}store:\n  url: postgres://me:\${MISSING}@db/conure`,
  ])('names an unset variable that is needed: %j', (text) => {
    expect(problems(text)).toMatch(/1 problem:.*the variable MISSING is not set/s);
  });

  it('never reads a value as YAML or expands it twice', () => {
    const value = 'x"\n  name: ollama # ${HOME} $&';
    const { provider } = load(`${V2}provider:\n  model: \${M}`, { M: value }).config;
    expect([provider.model, provider.name]).toEqual([value, 'auto']);
    fc.assert(
      fc.property(
        fc.stringMatching(/^x[${}:\-&A\\]*$/),
        (text) => expand('<${A}>$${A}', { A: text }).text === `<${text}>\${A}`,
      ),
      { seed: 1 },
    );
  });

  it('refuses a reference that it cannot read', () => {
    expect(problems(`${V2}provider:\n  model: \${MODEL:big}`)).toContain('${NAME:-default}');
  });
});

describe('files as people save them', () => {
  const text = `${V2}# Grüße\nscheduler:\n  enabled: Yes\nweb:\nchannels:\n  telegram:\n    trigger: \${WORD} né\n`;
  const dotEnv = '# Grüße\nexport WORD="hé #1"\nOTHER=\'a\nb\'\n';

  it.each<[string, (text: string) => Buffer]>([
    ['a byte-order mark', (content) => Buffer.from(`\uFEFF${content}`)],
    ['CRLF', (content) => Buffer.from(content.replaceAll('\n', '\r\n'))],
    ['UTF-16', (content) => Buffer.from(`\uFEFF${content}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', (content) => Buffer.from(content, 'utf16le').swap16()],
  ])('reads %s', (_, save) => {
    const { config, warnings } = load(save(text), {}, { '.env': save(dotEnv) });
    expect([config.channels.telegram.trigger, config.scheduler.enabled, warnings]).toEqual(['hé #1 né', true, []]);
  });

  it('says so when a value depends on a guessed code page', () => {
    const { config, warnings } = load(Buffer.from(text, 'latin1'), { WORD: 'a' });
    expect(config.channels.telegram.trigger).toBe('a né');
    expect(warnings).toEqual([expect.stringMatching(/config\.yaml:8: .*Windows-1252/)]);
  });

  it('keeps the spelling of long ids and of text that looks like a number', () => {
    const { config } = load(
      `${telegram('token: 00123456789012345678901, allowed_users: [1234567890123456789, 7]')}\nprovider: {model: 3.10}`,
    );
    expect(config.channels.telegram).toMatchObject({
      token: '00123456789012345678901',
      allowed_users: ['1234567890123456789', '7'],
    });
    expect(config.provider.model).toBe('3.10');
  });

  it('reads JSON, anchors and merge keys', () => {
    expect(load(JSON.stringify({ version: 2, gateway: { port: 1, url: null } }, null, '\t')).config.gateway.port).toBe(
      1,
    );
    const { tiers } = load(
      `${V2}provider: &p {model: a, max_tokens: 5}\nmodel_router: {tiers: {b: {model: b, <<: *p}}}`,
    ).config.model_router;
    expect(tiers.b).toMatchObject({ model: 'b', max_tokens: 5 });
  });

  it.each([
    ['KEY=hunter2#more', /ends at its #/],
    ['KEY="hunter2', /quotes of KEY/],
    ['KEY=“hunter2”', /curly quotes/],
    ['set KEY hunter2', /skipped/],
    ['KEY=hunter2${A}', /taken as written/],
  ])('points out the doubtful .env line %s', (line, cause) => {
    const { warnings } = load(V2, {}, { '.env': `A=1\n${line}\n` });
    expect(warnings).toEqual([expect.stringMatching(cause)]);
    expect(warnings[0]).toContain('.env:2:');
    expect(warnings[0]).not.toContain('hunter2');
  });

  it('passes over a folder named .env', () => {
    const home = homeWith(V2);
    mkdirSync(join(home.dir, '.env'));
    expect(loadConfig(home.file, {}).warnings).toEqual([]);
  });
});

describe('problems', () => {
  it('lists them together, each with file, line, key and fix', () => {
    const message = problems(
      `${V2}provider:\n  name: antropic\nchannels:\n  telegram:\n    alowed_users: [1]\ngateway:\n  port: 99999\n`,
      {},
      { 'config.local.yaml': '\nweb:\n  fetch_timeout: 30s' },
    );
    expect(message).toContain('4 problems');
    expect(message).toMatch(/config\.yaml:3: provider\.name: .*Did you mean anthropic\?/);
    expect(message).toContain(
      'config.yaml:6: channels.telegram.alowed_users: unknown key. Did you mean allowed_users?',
    );
    expect(message).toContain('config.yaml:8: gateway.port: must be at most 65535.');
    expect(message).toContain('config.local.yaml:3: web.fetch_timeout: expected a number');
  });

  it.each([
    ['version: 3', /:1: version: this file is version 3.*up to 2/],
    ['version: 2\ntelegram:\n  trigger: bot', /:2: telegram: unknown key. Indent it under channels\./],
    ['version: two', /:1: version: expected 2/],
    [`${V2}web:\n\tenabled: no`, /:3: .*tab/],
    [`${V2}web:\n\u00a0\u00a0enabled: no`, /:3: .*no-break space/],
    [`${V2}web: {}\nweb: {}`, /:3: web is written twice/],
    [`${V2}agent:\n  workspace: "C:\\Users\\me"`, /:3: .*single quotes/],
    [`${V2}channels:\n  telegram:\n    trigger: @Bot`, /:4: .*needs quotes/],
    [`${V2}web:\n  allowed_hosts: [\${HOST}]`, /:3: .*"\$\{VAR\}" inside/],
    [`${V2}gateway: {port: 0755}`, /leading zero/],
    [`${V2}model_router: {enabled: true}`, /:2: model_router\.default_tier: "standard" is no tier/],
    [`${V2}__proto__: {}`, /cannot be a key/],
    [`${V2}constructor: 1`, /constructor: unknown key/],
    [`${V2}web:\n  enabled:\u00a0no\n  fetch_timeout: 5`, /:3: .*no-break space/],
    ['```yaml\nversion: 2\n```', /:1: .*code fence/],
    ['- a list', /expected lines of "key: value"/],
    [`${V2}a: &a [*a]`, /limit is 100,000 values and 32 levels/],
  ])('names the cause in %j', (text, cause) => {
    expect(problems(text)).toMatch(cause);
  });

  it('limits size and alias expansion', () => {
    expect(problems(`${V2}#${'x'.repeat(1024 * 1024)}`)).toContain('1 MiB');
    const levels = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`);
    expect(problems(['a0: &a0 x', ...levels].join('\n'))).toContain('100,000 values');
  });

  it('reads or cleanly refuses any text', () => {
    const piece = fc.constantFrom(
      'a',
      ': ',
      '\n',
      '  ',
      '- ',
      '[',
      ']',
      '{',
      '}',
      '&x ',
      '*x',
      '<<',
      '"',
      '!!',
      '? ',
      '|',
      ',',
    );
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 14 }), (pieces) => {
        try {
          return typeof parseLayer('f', pieces.join('')).data === 'object';
        } catch (error) {
          return error instanceof UserError && /^f:\d+: /.test(error.message);
        }
      }),
      { seed: 2, numRuns: 500 },
    );
  });
});

describe("an embedding program's sections", () => {
  const sections = {
    weather: z.strictObject({
      cache: path().default('cache'),
      days: z
        .number()
        .transform((days) => days * 2)
        .prefault(1),
      sources: z
        .array(
          z.discriminatedUnion('kind', [
            z.strictObject({ kind: z.literal('file'), at: path() }),
            z.strictObject({ kind: z.literal('api'), code: secret(''), retries: z.int().optional() }),
          ]),
        )
        .default([]),
      limits: z.record(z.string(), z.union([z.boolean(), z.int()])).default({}),
      place: z
        .preprocess((value) => (typeof value === 'string' ? { city: value } : value), z.object({ city: z.string() }))
        .optional(),
    }),
  };
  const loadWeather = (keys: string, env = {}) => {
    const home = homeWith(`${V2}weather: ${keys}`, env);
    return { ...loadConfig(home.file, home.env, sections), dir: home.dir };
  };

  it('get their defaults', () => {
    const { config, dir } = loadWeather('');
    expect(config.weather).toEqual({ cache: join(dir, 'cache'), days: 2, sources: [], limits: {} });
  });

  it('are converted through unions, records, lists and pipes', () => {
    const { config, secrets, dir } = loadWeather(
      '{days: "${N}", place: Oslo, limits: {a: yes, b: "${N}"}, sources: [{kind: file, at: w.csv}, {kind: api, code: 12345678, retries: "${N}"}]}',
      { N: '3' },
    );
    expect(config.weather).toMatchObject({
      days: 6,
      place: { city: 'Oslo' },
      limits: { a: true, b: 3 },
      sources: [{ at: join(dir, 'w.csv') }, { code: '12345678', retries: 3 }],
    });
    expect(secrets).toEqual(['12345678']);
  });

  it('get a slip inside a tagged union named', () => {
    expect(refusal(() => loadWeather('{sources: [{kind: api, retrys: 1}]}'))).toMatch(
      /1 problem.*sources\[0\]\.retrys: .*mean retries\?/s,
    );
  });

  it('cannot replace a built-in one', () => {
    expect(() => defaultConfig(scratch(), {}, { gateway: z.object({}) })).toThrow(/Conure's own/);
  });
});
