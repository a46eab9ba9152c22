import { describe, expect, it, onTestFinished } from 'vitest';
import { GatewayClient } from '../../src/gateway/client.ts';
import { gatewayHome, startGateway, TOKEN } from '../gateway/support.ts';
import { readBody, serve } from '../support/http.ts';
import { makeWorld } from '../support/world.ts';

/** Answers as CianaParrot's gateway does: two routes, a body read by its stated length, a connection for each request. */
async function oldGateway() {
  const ran: object[] = [];
  function answer({ method, url, headers }, body: Buffer): [number, object] {
    if (method === 'GET' && url === '/health') return [200, { status: 'ok', bridges: ['notes'] }];
    if (method !== 'POST' || url !== '/execute') return [404, { error: 'not found' }];
    if (headers.authorization !== `Bearer ${TOKEN}`) return [401, { error: 'unauthorized' }];
    if (!headers['content-length']) return [400, { error: 'invalid JSON' }];
    const { bridge, cmd, cwd, timeout } = JSON.parse(String(body));
    if (!cmd?.length) return [400, { error: 'missing cmd' }];
    if (cmd[0] === 'gone') return [200, { stdout: '', stderr: "Command 'gone' not found on host.", returncode: 127 }];
    if (cmd[0] !== 'memo') return [403, { error: `command '${cmd[0]}' not allowed for bridge '${bridge}'` }];
    ran.push({ cmd, cwd, timeout });
    return [200, { stdout: 'two notes\n', stderr: '', returncode: 0 }];
  }
  const { url, close } = await serve(async (request, response) => {
    const [status, body] = answer(request, await readBody(request));
    response.writeHead(status, { connection: 'close' }).end(JSON.stringify(body));
  });
  onTestFinished(close);
  return { url, ran };
}

describe("CianaParrot's gateway", () => {
  it('is understood by our client', async () => {
    const { url } = await oldGateway();
    const client = new GatewayClient({ url, token: TOKEN });
    expect(await client.health()).toEqual({ ok: true, bridges: ['notes'] });
    expect(await client.execute({ bridge: 'notes', cmd: ['gone'] })).toMatchObject({
      returncode: 127,
      error: undefined,
    });
    expect((await client.execute({ bridge: 'notes', cmd: ['rm'] })).error).toBe(
      "command 'rm' not allowed for bridge 'notes'",
    );
    expect((await new GatewayClient({ url }).execute({ bridge: 'notes', cmd: ['memo'] })).error).toContain(
      'wrong token',
    );
  });

  it.each([undefined, 'an-approver-token'])(
    'runs host_execute once, with approver_token %s',
    async (approver_token) => {
      const { url, ran } = await oldGateway();
      const { embed, ask } = await makeWorld({ gateway: { enabled: true, url, token: TOKEN, approver_token } });
      await embed();
      const args = { bridge: 'notes', command: 'memo find "café menu"', cwd: '/notes' };
      expect((await ask(`call host_execute ${JSON.stringify(args)}`)).text).toBe('result: two notes');
      expect(ran).toEqual([{ cmd: ['memo', 'find', 'café menu'], cwd: '/notes', timeout: 30 }]);
    },
  );
});

describe("CianaParrot's client", () => {
  it('gets the answers that it expects from our gateway', async () => {
    const home = gatewayHome({ allowed_cwd: ['~/workspace'] });
    const { url, post } = await startGateway(home);
    const request = (more: object) => post('/execute', { bridge: 'test', cmd: ['say', 'é'], timeout: 0, ...more });
    expect(await (await fetch(`${url}/health`)).json()).toMatchObject({ status: 'ok', bridges: ['test'] });
    expect(await request({})).toMatchObject({ status: 200, body: { stdout: 'é\n', stderr: '', returncode: 0 } });
    expect((await request({ cmd: ['where'], cwd: home.workspace, timeout: 30 })).body.stdout).toBe(
      `${home.workspace}\n`,
    );
    expect(await request({ cmd: ['unlisted'] })).toMatchObject({
      status: 403,
      body: { error: expect.stringContaining('not allowed') },
    });
    expect((await post('/execute', { bridge: 'test', cmd: ['say'], timeout: 0 }, {})).status).toBe(401);
  });
});
