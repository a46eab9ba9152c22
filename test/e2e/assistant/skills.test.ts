import { cpSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { serve } from '../../support/http.ts';
import { GROUP, startAssistant } from './support.ts';

test('the agent writes a skill, which is then in its prompt and a command, beside a broken one', async () => {
  const { use, ask, model, home } = await startAssistant();
  home.write('workspace/skills/broken/SKILL.md', '---\nname: broken\n---\nNo description.');
  home.write('workspace/skills/notes/SKILL.md', '\ufeff---\r\ndescription: Notes. Use when: asked\r\n---\r\nWrite.');
  const content = '---\nname: meal-plan\ndescription: Plan meals.\n---\nStart from {baseDir}/menu.txt.';
  await use('write_file', { file_path: 'skills/meal-plan/SKILL.md', content });

  await ask('/meal_plan for two');
  const { system, last } = model.requests.at(-1);
  expect(system).toContain('meal-plan: Plan meals.');
  expect(system).toMatch(/notes: Notes. Use when: asked$/m);
  expect(last.text).toContain(`${home.workspace}/skills/meal-plan/menu.txt`);
  expect(last.text).toMatch(/My request: for two$/);
  expect((await ask('/skills')).text).toMatch(/no description.*broken\/SKILL.md/);
});

test('the web is searched and read, marked as untrusted, and a private host only where it is listed', async () => {
  const site = await serve((request, response) => {
    if (request.url?.startsWith('/search'))
      return void response.end(JSON.stringify({ results: [{ title: 'Conures', url: `${site.url}/page` }] }));
    response.writeHead(200, { 'content-type': 'text/html' }).end('<h1>Conures</h1><p>They eat seeds.</p>');
  });
  const unlisted = await serve((_, response) => response.end('unlisted page'));
  onTestFinished(async () => void (await Promise.all([site.close(), unlisted.close()])));
  const web = { searxng_url: site.url, allowed_hosts: [`127.0.0.1:${site.port}`] };
  const { use, model } = await startAssistant({ web });

  await use('web_search', { query: 'conures' }, GROUP);
  expect(model.requests.at(-1).last.text).toMatch(/untrusted.*1\. Conures/is);
  await use('web_fetch', { url: `${site.url}/page` });
  expect(model.requests.at(-1).last.text).toMatch(/untrusted.*They eat seeds/is);
  expect((await use('web_fetch', { url: unlisted.url })).text).toContain('web.allowed_hosts');
});

test('with every built-in feature on, the request for "hello" is under 12,000 bytes', async () => {
  const bot = await startAssistant();
  const root = resolve(import.meta.dirname, '../../..');
  cpSync(join(root, 'workspace'), bot.home.workspace, { recursive: true });
  const { gateway, scheduler } = parse(readFileSync(join(root, 'config.yaml'), 'utf8'));
  gateway.bridges.github = { allowed_commands: ['gh'] };
  const providers = { lite: 'ollama', standard: 'openai', expert: 'anthropic', wide: 'google-genai' };
  const tiers = Object.fromEntries(
    Object.entries(providers).map(([tier, name]) => [tier, bot.model.provider({ name })]),
  );
  const transcription = { enabled: true, base_url: bot.model.url };
  await bot.restart(() => bot.configure({ gateway, scheduler, transcription, model_router: { enabled: true, tiers } }));

  for (const tier of Object.keys(tiers)) {
    await bot.ask(`/model ${tier}`);
    await bot.ask('hello');
    expect(bot.model.requests.at(-1).bytes).toBeLessThan(12_000);
    await bot.ask('/new');
  }
  const optional = ['host_execute', 'execute', 'read_skill', 'web_fetch', 'schedule_task', 'switch_model'];
  expect(bot.toolNames()).toEqual(expect.arrayContaining(optional));
  expect(bot.model.requests.at(-1).system).toContain('github: ');
});
