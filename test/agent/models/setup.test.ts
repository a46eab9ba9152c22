import { describe, expect, test } from 'vitest';
import { checkEndpoint } from '../../../src/agent/models/index.ts';
import { resolveEndpoint } from '../../../src/agent/models/providers.ts';
import { endpoint } from '../../../src/config/sections/provider.ts';
import { fakeModel } from '../../support/model.ts';
import { connect } from './harness.ts';

const resolve = (config: object, env = {}) => resolveEndpoint(endpoint.parse(config), env, 'provider');

test.each([
  [
    {},
    { GROQ_API_KEY: 'g', OPENAI_API_KEY: 'o', ANTHROPIC_API_KEY: ' ' },
    { provider: 'openai', apiKey: 'o', wire: 'responses' },
  ],
  [{}, { GOOGLE_API_KEY: 'k', OLLAMA_HOST: 'box' }, { provider: 'google-genai', contextWindow: 1_000_000 }],
  [{}, { OLLAMA_HOST: '0.0.0.0' }, { provider: 'ollama', baseUrl: 'http://127.0.0.1:11434' }],
  [{}, { OLLAMA_HOST: ':8080' }, { baseUrl: 'http://127.0.0.1:8080' }],
  [{}, { OLLAMA_HOST: 'https://box.example/' }, { baseUrl: 'https://box.example' }],
  [{ api_key: 'sk-or-1' }, { ANTHROPIC_API_KEY: 'a' }, { provider: 'openrouter', apiKey: 'sk-or-1' }],
  [{ base_url: 'http://box.example/v1/chat/completions' }, {}, { wire: 'chat', baseUrl: 'http://box.example/v1' }],
  [{ name: 'vllm', model: 'm', max_tokens: 8192, context_window: 8192 }, {}, { maxOutputTokens: 4096 }],
])('%j with %j resolves', (config, env, expected) => {
  expect(resolve(config, env)).toMatchObject(expected);
});

test.each([
  [{ name: 'anthropic' }, {}, /no key.*ANTHROPIC_API_KEY/],
  [{ name: 'vllm' }, {}, /provider\.model is missing/],
  [{ api_key: 'whose' }, {}, /Set provider\.name/],
  [{ name: 'groq', api_key: 'gsk_“1”' }, {}, /Copy it again/],
  [{ name: 'ollama', fallbacks: [{ name: 'offline' }] }, {}, /fallbacks\[0\] is the offline model/],
  [{ name: 'ollama' }, { budget: { daily_cost: 1 } }, /daily_cost.*provider\.price/],
  [
    {},
    { model_router: { enabled: true, tiers: { standard: { name: 'groq' } } } },
    /model_router\.tiers\.standard\.api_key/,
  ],
])('%j with %j stops the start, naming the fix', (provider, config, message) => {
  expect(() => connect(provider, { config })).toThrow(message);
});

test('tiers take the place of the provider, and an unknown one gives the default', () => {
  const tiers = { lite: { name: 'ollama', model: 'small' }, standard: { name: 'ollama', model: 'big' } };
  const { models } = connect({ name: 'anthropic' }, { config: { model_router: { enabled: true, tiers } } });
  expect(models.tiers).toEqual(['lite', 'standard']);
  expect(['lite', 'gone', undefined].map((tier) => models.get(tier).label)).toEqual([
    'ollama/small',
    'ollama/big',
    'ollama/big',
  ]);
});

test("a key from the runtime's variables is sent", async () => {
  const model = await fakeModel(undefined, { key: 'from-dot-env' });
  const { ask } = connect(model.provider({ name: 'groq', api_key: undefined }), {
    env: { GROQ_API_KEY: 'from-dot-env' },
  });
  expect((await ask()).text).toBe('ok');
});

describe('checkEndpoint', () => {
  const check = (config: object) => checkEndpoint(connect({}).runtime, endpoint.parse(config));

  test('passes a model that answers', async () => {
    expect(await check((await fakeModel()).provider())).toEqual({ ok: true, label: 'openai/stand-in' });
  });

  test('makes one call and gives the cause', async () => {
    const model = await fakeModel(() => ({ status: 503 }));
    expect(await check(model.provider())).toMatchObject({ ok: false, kind: 'busy' });
    expect(model.requests).toHaveLength(1);
    expect(await check({ name: 'groq' })).toMatchObject({ ok: false, kind: 'config' });
  });
});
