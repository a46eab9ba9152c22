import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { CIANA, load, problems } from './support.ts';

describe("CianaParrot's config", () => {
  it('loads as it is, with no variable set', () => {
    const { config, dir } = load(CIANA);
    expect(config.version).toBe(2);
    expect(config.provider).toMatchObject({ name: 'anthropic', temperature: 0, max_tokens: 8192 });
    expect(config.provider.api_key).toBeUndefined();
    expect(config.scheduler.enabled).toBe(true);
    expect(config.gateway.url).toBe('http://host.docker.internal:9842');
    expect(config.gateway.bridges['claude-code'].allowed_cwd).toEqual([join(dir, 'Documents'), join(dir, 'Projects')]);
    expect(config.logging.level).toBe('info');
  });

  it.each([
    /config\.yaml:21: channels\.telegram\.allowed_users: .*unknown_users: allow/,
    /gateway\.host: .*127\.0\.0\.1/,
    /gateway\.bridges: .*env_passthrough/,
    /gateway\.bridges: .*allowed_commands.*full path/,
    /channels\.telegram\.trigger: .*whole word/,
    /agent\.data_dir: .*one database/,
    /avatar: ignored/,
    /scheduler\.poll_interval: .*scheduler\.min_interval/,
    /scheduler\.data_file: .*agent\.data_dir/,
    /skills\.directory: .*agent\.workspace/,
    /gateway\.url: .*host\.docker\.internal/,
    /conure config migrate/,
  ])('warns once: %s', (pattern) => {
    expect(load(CIANA).warnings.filter((warning) => pattern.test(warning))).toHaveLength(1);
  });

  it('warns only of the differences that apply', () => {
    const { warnings } = load('channels: {telegram: {enabled: on, allowed_users: [7]}}');
    expect(warnings.join('\n')).not.toMatch(/gateway|allowed_users|avatar/);
  });

  it("warns when Claude Code's checks are bypassed", () => {
    const warned = (mode: string) => load(`claude_code: {enabled: true, permission_mode: ${mode}}`).warnings.join('\n');
    expect(warned('bypassPermissions')).toMatch(/claude_code\.permission_mode: .*any command unasked/);
    expect(warned('acceptEdits')).not.toContain('permission_mode');
  });

  it("takes CianaParrot's defaults", () => {
    expect(load('').config).toMatchObject({
      agent: { max_tool_iterations: 20 },
      provider: { name: 'anthropic', model: 'claude-sonnet-4-6' },
      model_router: { enabled: false, default_tier: 'standard' },
      channels: { telegram: { enabled: false, trigger: '@Ciana', allowed_users: [] } },
      scheduler: { enabled: false },
      skills: { enabled: true },
      web: { fetch_timeout: 30 },
      transcription: { enabled: false, provider: 'groq', timeout: 30 },
      gateway: { enabled: false, port: 9842, default_timeout: 30 },
      claude_code: { enabled: false, timeout: 0, claude_path: 'claude' },
    });
  });

  it('makes an unset variable blank', () => {
    const { config } = load('provider: {model: "big${SIZE}", base_url: "${URL}"}');
    expect([config.provider.model, config.provider.base_url]).toEqual(['big', undefined]);
  });

  it('never loosens access, whether the allowlist is misspelt, unset or given', () => {
    const telegram = (line: string) => load(`channels:\n  telegram:\n    enabled: true\n    ${line}`);
    const misspelt = telegram('alowed_users: [7]');
    expect(misspelt.warnings.join('\n')).toMatch(
      /:4: channels\.telegram\.alowed_users: .*Did you mean allowed_users\?/,
    );
    expect(misspelt.config.channels.telegram).toMatchObject({ allowed_users: [], unknown_users: 'pair' });
    expect(telegram('allowed_users: ["${ME}"]').config.channels.telegram).toMatchObject({
      allowed_users: [],
      unknown_users: 'ignore',
    });
    expect(telegram('allowed_users: [7]').config.channels.telegram.unknown_users).toBe('ignore');
  });

  it('still refuses a wrong value', () => {
    expect(problems('provider: {temperature: 3}\nchannels: on')).toMatch(/temperature: must be at most 2.*channels: /s);
  });

  it('accepts the retired keys in version 2, with a warning each', () => {
    expect(load(`version: 2\n${CIANA}`).warnings).toHaveLength(4);
  });
});
