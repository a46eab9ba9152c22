import { describe, expect, it } from 'vitest';
import { maskAssignments, maskConfig } from '../../src/config/mask.ts';
import { createRedactor } from '../../src/util/redact.ts';
import { load, problems } from './support.ts';

const CONFIG = `version: 2
provider: {name: ollama, api_key: ollama, fallbacks: [{name: groq, api_key: fallback-key-1}]}
store: {url: "postgres://me:p%40ss-word-1@db/conure"}
gateway: {token: 1234}
mcp_servers:
  local:
    command: tool
    args: [--api-key, flag-secret-1, --token=flag-secret-2, --folder, documents]
    env: {GITHUB_PAT: env-secret-1, LOG_LEVEL: everything}
  remote:
    url: https://example.com/mcp?apiKey=query-secret-1&lang=portuguese
    headers: {Authorization: Bearer header-secret-1, Accept: application/json}
`;
const HIDDEN = [
  'fallback-key-1',
  'p%40ss-word-1',
  'p@ss-word-1',
  'flag-secret-1',
  'flag-secret-2',
  'env-secret-1',
  'query-secret-1',
  'header-secret-1',
];

describe('secrets', () => {
  it('are found in marked fields, addresses, MCP entries and key variables', () => {
    const { secrets } = load(CONFIG, { ANTHROPIC_API_KEY: 'provider-key-1', EDITOR: 'something-long' });
    expect(secrets).toEqual(expect.arrayContaining([...HIDDEN, 'provider-key-1']));
    const plain = 'documents everything portuguese application/json something-long';
    expect(createRedactor(secrets)(plain)).toBe(plain);
  });

  it.each([
    ['NOTION', 'ntn_4f8a1c0d9e'],
    ['BOT_TOKEN', '123456789012'],
    ['DB_PASSWORD', 'example.com'],
    ['SESSION_ID', 'a81f0c77d2e4'],
    ['ALERTS_URL', 'https://example.com/hooks/Zq81LmP0aa7Xc2Vb9Nn4Kd'],
  ])('include %s from .env', (name, value) => {
    expect(load('version: 2', {}, { '.env': `${name}=${value}` }).secrets).toContain(value);
  });

  it('leave out the values of .env that plainly are none', () => {
    const dotEnv = `MODEL=kimi-k2-instruct
LLM=claude-sonnet-4-6
OLLAMA_HOST=http://localhost:11434
NAS=storage.example.com
WHERE=America/Sao_Paulo
VAULT=/home/me/notes
GOOGLE_APPLICATION_CREDENTIALS=/home/me/account.json
OWNER_ID=1234567890123456789
FRIENDS=123456789,987654321`;
    expect(load('version: 2', {}, { '.env': dotEnv }).secrets).toEqual([]);
  });

  it('are masked in the shown config, short ones too', () => {
    const masked = maskConfig(load(CONFIG));
    expect(masked).toMatchObject({
      provider: { name: 'ollama', api_key: '[redacted]' },
      gateway: { token: '[redacted]' },
    });
    for (const value of HIDDEN) expect(JSON.stringify(masked)).not.toContain(value);
  });

  it('are masked in config text, where references stay readable', () => {
    expect(
      maskAssignments('+  # api_key: "a b" # old\n token: ${T}\n{"token":"abc","max_tokens":5}\nurl: x://me:pw@db'),
    ).toBe(
      '+  # api_key: [redacted] # old\n token: ${T}\n{"token":[redacted],"max_tokens":5}\nurl: x://me:[redacted]@db',
    );
  });

  it.each([
    'gateway: {port: "${MY_TOKEN}"}',
    'model_router: {enabled: true, default_tier: "${MY_TOKEN}"}',
    'gateway: {token: [marker-value]}',
    'gateway: {token:marker-value}',
    'gateway:\n  token: *marker-value',
    'gateway:\n  token: !marker-value',
    'gateway:\n  token: "marker-value',
    'gateway:\n  token marker-value\n  port: 1',
  ])('are not printed in the error for %j', (text) => {
    expect(problems(`version: 2\n${text}`, { MY_TOKEN: 'marker-value' })).not.toContain('marker');
  });
});
