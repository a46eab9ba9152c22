import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { examine } from '../../src/setup/doctor.ts';
import { fillWorkspace } from '../../src/setup/template.ts';
import { startGateway, TOKEN } from '../gateway/support.ts';
import { makeHome } from '../support/home.ts';
import { freePort } from '../support/http.ts';
import { makeWorld } from '../support/world.ts';

const statuses = (checks) => Object.fromEntries(checks.map(({ name, status }) => [name, status]));

describe('conure doctor', () => {
  it('passes a sound installation beside a running Conure, which goes on answering', async () => {
    const { home, embed, ask } = await makeWorld({
      gateway: { enabled: true, bridges: { host: { allowed_commands: ['sh'] } } },
    });
    await embed();
    const { code, stdout } = await home.run(['doctor', '--json']);
    expect(code).toBe(0);
    const expected = ['config', 'provider', 'telegram', 'gateway', 'bridge host', 'workspace', 'skills', 'database'];
    expect(statuses(JSON.parse(stdout))).toMatchObject(Object.fromEntries(expected.map((name) => [name, 'ok'])));
    expect((await ask('still there?')).text).toBe('re: still there?');
  });

  it('reports every failure in one run, each with a fix and no secret', async () => {
    const sections = {
      telegram: { token: '123456:marker-token', allowed_users: ['@bob'] },
      gateway: { enabled: true, bridges: { notes: { allowed_commands: ['no-such-program'] } } },
      mcp_servers: { files: { command: 'no-such-server' } },
    };
    const { home } = await makeWorld(sections, () => ({ status: 401, error: 'bad key stand-in-model-key' }));
    home.write('data/conure.db', 'this is no database'.repeat(20));
    home.write('.env', 'A=1', 0o644);
    home.write('workspace/skills/x/SKILL.md', '---\nname: x\ndescription: x\nrequires_env: [MISSING_KEY]\n---\nx');
    const { code, stdout } = await home.run(['doctor'], { env: { PATH: home.dir } });
    expect(code).toBe(1);
    for (const name of ['provider', 'telegram', 'bridge notes', 'mcp files', 'database']) {
      expect(stdout).toMatch(new RegExp(`^FAIL  ${name}: .+\n +Fix: .+`, 'm'));
    }
    for (const name of ['config', 'sandbox', 'skill x'])
      expect(stdout).toMatch(new RegExp(`^WARN  ${name}: .+\n +Fix: .+`, 'm'));
    expect(stdout).toContain('"@bob" in channels.telegram.allowed_users admits nobody');
    expect(stdout).not.toMatch(/marker-token|stand-in-model-key/);
  });

  it('does not warn of a shipped skill that is hidden, until it has been edited', async () => {
    const home = makeHome({ sandbox: { enabled: false } });
    await fillWorkspace(home.workspace);
    expect(statuses(await examine(home.runtime()))['skill github']).toBe('off');
    appendFileSync(join(home.workspace, 'skills/github/SKILL.md'), '\nMine.');
    expect(statuses(await examine(home.runtime()))['skill github']).toBe('warn');
  });

  it('is not needed to learn of a missing key: config check warns of it', async () => {
    const { code, stderr } = await makeHome({ provider: { name: 'anthropic' } }).run(['config', 'check']);
    expect(code).toBe(0);
    expect(stderr).toMatch(/would not start.*ANTHROPIC_API_KEY/);
    const never = makeHome({ provider: { name: 'offline', fallbacks: [{ name: 'offline' }] } });
    expect((await never.run(['config', 'check'])).code).toBe(2);
  });

  it('reports a config that does not load, with exit code 2', async () => {
    const { code, stdout } = await makeHome({ provder: {} }).run(['doctor', '--json']);
    expect(code).toBe(2);
    expect(JSON.parse(stdout)).toMatchObject([
      { name: 'config', status: 'fail', detail: expect.stringContaining('provider') },
    ]);
  });

  it("finds a remote gateway's wrong token, missing bridge and absence", async () => {
    const { url } = await startGateway();
    const check = (gateway: object) =>
      examine(
        makeHome({ sandbox: { enabled: false }, gateway: { enabled: true, url, token: TOKEN, ...gateway } }).runtime(),
      );
    expect(statuses(await check({ bridges: { other: {} } }))).toMatchObject({ gateway: 'ok', 'bridge other': 'fail' });
    const detailOf = async (gateway: object) => (await check(gateway)).find(({ status }) => status === 'fail').detail;
    expect(await detailOf({ token: 'another-token' })).toContain('wrong token');
    expect(await detailOf({ url: `http://127.0.0.1:${await freePort()}` })).toContain('not running');
  });
});
