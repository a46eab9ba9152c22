import { execFile } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { readBody, serve } from '../../support/http.ts';
import { APPROVER_TOKEN, gatewayHome, startGateway, TOKEN } from '../support.ts';
import { claudeWorld } from './support.ts';

const PROSE = 'sudo fails: compare ~/.ssh/config with ../data/conure.db; rm -rf / is $(no) fix';

/** A world whose gateway runs elsewhere, with the `claude-code` bridge that `bridge` gives, if any. */
async function withRemote(bridge: (claude: string) => object | undefined, gateway: object = {}) {
  const world = await claudeWorld();
  const settings = bridge(world.claude);
  const bridges = settings ? { 'claude-code': { allowed_cwd: [world.shop], ...settings } } : {};
  const host = gatewayHome({}, { bridges });
  const { url } = await startGateway(host);
  world.configure({}, { gateway: { url, token: TOKEN, ...gateway } });
  await world.enter();
  return { ...world, host };
}

test('enabling it gives host_execute no way to run the program', async () => {
  const { embed, say, claude, calls, configure } = await claudeWorld();
  configure({}, { gateway: { enabled: true, bridges: { host: { allowed_commands: ['uname'] } } } });
  await embed();
  const call = (bridge: string) => say(`call host_execute ${JSON.stringify({ bridge, command: `${claude} -p hi` })}`);
  expect(await call('claude-code')).toContain("unknown bridge 'claude-code'");
  expect(await call('host')).toContain('not allowed');
  expect(calls()).toEqual([]);
});

test("a bridge like CianaParrot's confines the folders, and prose is never taken for paths or flags", async () => {
  const { enter, say, claude, shop, calls, configure, home } = await claudeWorld();
  configure({}, { gateway: { bridges: { 'claude-code': { allowed_commands: [claude], allowed_cwd: [shop] } } } });
  await enter();
  for (const text of [PROSE, '--version']) await say(text);
  expect(await say('é'.repeat(60_001))).toContain('over the limit of 120,000 bytes');
  await say(`/cc ${home.workspace}`);
  expect(await say('hello')).toMatch(/cwd '.*workspace' not allowed.*gateway\.bridges\.claude-code needs/);
  expect(calls().map(({ prompt }) => prompt)).toEqual([PROSE, '--version']);
});

test('a run is ended at claude_code.timeout', async () => {
  const { enter, tg, configure } = await claudeWorld();
  configure({ timeout: 0.2 });
  await enter();
  tg.say('hold');
  expect((await tg.waitFor('ran out of time')).text).toContain('claude_code.timeout');
});

test('a gateway with no such bridge is named, with the lines that it needs', async () => {
  const { say, claude } = await withRemote(() => undefined);
  expect(await say('hello')).toMatch(
    `gateway.bridges.claude-code needs rules: [{ command: ${claude}, action: confirm }] and the project's folder under allowed_cwd`,
  );
});

test('where the bridge takes no input, the text is an argument that is no flag or subcommand', async () => {
  const { say, calls } = await withRemote((claude) => ({ allowed_commands: [claude] }));
  const texts = ['--version', 'update', 'sudo fails in /etc/hosts'];
  for (const text of texts) await say(text);
  expect(calls()).toMatchObject(texts.map((prompt) => ({ prompt, viaStdin: false })));
  expect(await say(PROSE)).toContain('Set gateway.bridges.claude-code.allow_stdin: true');
});

test("on a bridge that asks first, the owner's message is the approval, and the agent is still asked", async () => {
  const { say, ask, calls, host, claude } = await withRemote(() => ({ default_action: 'confirm', allow_stdin: true }), {
    enabled: true,
    approver_token: APPROVER_TOKEN,
  });
  await say(PROSE);
  expect(host.audit().at(-1)).toMatchObject({ event: 'run', approved_by: 'telegram:42' });
  await say('/cc exit');
  const question = await ask(`call host_execute ${JSON.stringify({ bridge: 'claude-code', command: claude })}`);
  expect(question.buttons[0].text).toContain('Approve');
  expect(calls()).toMatchObject([{ prompt: PROSE, viaStdin: true }]);
});

test("CianaParrot's gateway gets a plain /execute, with bridge_token and no other secret", async () => {
  const { enter, say, calls, configure, claude } = await claudeWorld();
  const old = await serve(async (request, response) => {
    const body = String(await readBody(request));
    const reply = (status: number, fields: object) => response.writeHead(status).end(JSON.stringify(fields));
    if (request.url !== '/execute') return reply(404, { error: 'not found' });
    if (request.headers.authorization !== 'Bearer old-token' || request.headers['x-approver-token'])
      return reply(401, { error: 'unauthorized' });
    const { bridge, cmd, cwd } = JSON.parse(body);
    if (bridge !== 'claude-code' || cmd[0] !== claude) return reply(403, { error: 'not allowed' });
    execFile(claude, cmd.slice(1), { cwd }, (error, stdout, stderr) =>
      reply(200, { stdout, stderr, returncode: error?.code ?? 0 }),
    );
  });
  onTestFinished(old.close);
  const gateway = { token: TOKEN, approver_token: APPROVER_TOKEN };
  configure({ bridge_url: old.url, bridge_token: 'old-token' }, { gateway });
  await enter();
  expect(await say('doctor')).toBe('claude: doctor');
  expect(await say('--model x')).toBe('claude: --model x');
  expect(calls()[1].resume).toBe(calls()[0].session_id);
  expect(await say('cc:doctor')).toContain('9.9.9');
});
