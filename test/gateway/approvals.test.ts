import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { loadConfig } from '../../src/config/load.ts';
import { followBridges } from '../../src/gateway/reload.ts';
import { createRuntime } from '../../src/runtime.ts';
import { HOUR } from '../../src/util/clock.ts';
import { createLogger } from '../../src/util/log.ts';
import { ManualClock } from '../support/clock.ts';
import { until } from '../support/wait.ts';
import { gatewayHome, startGateway } from './support.ts';

const ASK = { bridge: 'test', cmd: ['mark', 'ask'] };

async function approved(approver, request, scope = 'once') {
  const { digest } = await approver.decide(request);
  return { ...request, approval: { digest, scope, call_id: crypto.randomUUID(), approved_by: 'telegram:42' } };
}

async function watch(approver) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const events = approver.watchApprovals(stop.signal);
  const next = async () => (await events.next()).value.data;
  expect(await next()).toEqual([]);
  return { next, leave: () => stop.abort() };
}

describe('an approval', () => {
  it('runs a command once, also when it is sent twice at once or after a restart', async () => {
    const { approver, home, close } = await startGateway();
    const request = await approved(approver, ASK);
    expect(home.marks()).toEqual([]);
    await close();
    const second = await startGateway(home);
    const results = await Promise.all([second.approver.execute(request), second.approver.execute(request)]);
    expect(results.map(({ returncode }) => returncode).sort()).toEqual([-1, 0]);
    expect((await (await startGateway(home)).approver.execute(request)).error).toContain('used already');
    expect(home.marks()).toEqual(['ask']);
  });

  it('covers exactly what was shown', async () => {
    const { approver, home } = await startGateway(
      gatewayHome({ allowed_cwd: ['workspace', 'bin'], allowed_env: ['A'], allow_stdin: true }),
    );
    const link = join(home.workspace, 'link');
    symlinkSync('one', link);
    const request = await approved(approver, { ...ASK, cmd: [...ASK.cmd, 'link'] });
    for (const change of [
      { cmd: [...ASK.cmd, 'more'] },
      { cwd: join(home.dir, 'bin') },
      { env: { A: '1' } },
      { background: true },
    ]) {
      expect((await approver.execute({ ...request, ...change })).error).toContain('no longer exactly');
    }
    rmSync(link);
    symlinkSync('two', link);
    expect((await approver.execute(request)).error).toContain('no longer exactly');
    expect(home.marks()).toEqual([]);
  });

  it('takes the approver token, as do grants and the queue', async () => {
    const { client, approver, home } = await startGateway();
    expect(await client.execute(ASK)).toMatchObject({
      status: 403,
      error: expect.stringMatching(/approval is needed.*gateway.bridges.test.rules/),
    });
    expect((await client.execute(await approved(client, ASK))).error).toContain('approver token');
    expect((await approver.execute(ASK)).status).toBe(403);
    for (const reply of [
      client.grants(),
      client.revoke('x'),
      client.endSession('x'),
      client.answer('x', { approve: true, by: 'me' }),
    ]) {
      expect((await reply).status).toBe(403);
    }
    expect((await client.watchApprovals().next()).value.data.error).toContain('approver token');
    expect(home.marks()).toEqual([]);
  });

  it('lasts for that exact command or that session, over a restart, but never against a denial', async () => {
    const first = await startGateway();
    const inSession = { ...ASK, cmd: [...ASK.cmd, 'now'], session: 'telegram_42' };
    await first.approver.execute(await approved(first.approver, ASK, 'always'));
    await first.approver.execute(await approved(first.approver, inSession, 'session'));
    await first.close();
    const { client, approver, home } = await startGateway(first.home);
    const decisions = [
      client.decide(ASK),
      approver.decide(inSession),
      client.decide(inSession),
      approver.decide({ ...ASK, cmd: [...ASK.cmd, 'x'] }),
    ];
    expect((await Promise.all(decisions)).map(({ action }) => action)).toEqual([
      'allow',
      'allow',
      'confirm',
      'confirm',
    ]);
    home.setBridge({ blocked_commands: ['mark'] });
    expect((await client.execute(ASK)).status).toBe(403);
  });
});

describe("a plain client's request", () => {
  it('waits for a connected approver, whose answer counts once', async () => {
    const { client, approver, home } = await startGateway();
    const { next } = await watch(approver);
    for (const approve of [false, true]) {
      const result = client.execute(ASK);
      const [{ id, command }] = await next();
      expect(command).toBe('mark ask');
      await approver.answer(id, { approve, by: 'telegram:42' });
      expect((await approver.answer(id, { approve: true, by: 'telegram:42' })).status).toBe(404);
      expect((await result).returncode).toBe(approve ? 0 : -1);
      expect(await next()).toEqual([]);
    }
    expect(home.marks()).toEqual(['ask']);
  });

  it('goes to the console before an approver', async () => {
    const { client, gateway } = await startGateway();
    const seen = { console: 0, approver: 0 };
    for (const kind of ['approver', 'console']) {
      gateway.approvals.attend(kind, (pending) => {
        seen[kind] += pending.length;
      });
    }
    void client.execute(ASK);
    await until(() => seen.console);
    expect(seen).toEqual({ console: 1, approver: 0 });
  });

  it('is denied at expiry, when the client leaves, when the approver leaves, and when the policy changed meanwhile', async () => {
    const clock = new ManualClock();
    const { client, approver, home } = await startGateway(gatewayHome(), clock);
    const { next, leave } = await watch(approver);
    const errorAfter = async (act) => {
      const stop = new AbortController();
      const result = client.execute(ASK, stop.signal);
      await act((await next())[0], stop);
      await next();
      return (await result).error;
    };
    expect(await errorAfter(() => clock.advance(HOUR))).toContain('expiry');
    expect(await errorAfter((_, stop) => stop.abort())).toContain('cancelled');
    expect(
      await errorAfter(({ id }) => {
        home.setBridge({ blocked_commands: ['mark'] });
        return approver.answer(id, { approve: true, by: 'me' });
      }),
    ).toContain('changed');
    home.setBridge({});
    expect(await errorAfter(leave)).toContain('approver leaving');
    expect(home.marks()).toEqual([]);
  });
});

describe('the gateway', () => {
  it('audits every decision and run, without secrets', async () => {
    const { client, approver, home } = await startGateway(gatewayHome({ env_passthrough: ['PRIVATE_KEY'] }));
    await client.execute({
      bridge: 'test',
      requester: 'the owner',
      cmd: [
        'absent',
        'plain-token-for-tests',
        'a-private-value',
        '--password=hunter2',
        'Authorization: Bearer abc',
        'https://u:pw@host.test',
      ],
    });
    const { id } = await approver.execute(await approved(approver, { ...ASK, requester: 'telegram:7' }));
    expect(home.audit()).toMatchObject([
      { event: 'decision', action: 'deny', rule: 'default_action', requester: 'client 127.0.0.1 (says: the owner)' },
      { event: 'decision', action: 'confirm', rule: 'rules: mark ask', requester: 'telegram:7' },
      { event: 'decision', approved_by: 'telegram:42' },
      {
        event: 'run',
        command: 'mark ask',
        approved_by: 'telegram:42',
        execution_id: id,
        exit_code: 0,
        duration_ms: expect.any(Number),
      },
    ]);
    expect(JSON.stringify(home.audit())).not.toMatch(/plain-token|a-private|hunter2|Bearer abc|:pw@/);
  });

  it('applies an edit at once, and keeps the old policy after a broken one', async () => {
    const { client, home, logs } = await startGateway();
    home.setBridge({ allowed_commands: ['uname'] });
    expect((await client.execute({ bridge: 'test', cmd: ['say'] })).status).toBe(403);
    home.setBridge({ alowed_commands: [] });
    expect((await client.execute({ bridge: 'test', cmd: ['uname'] })).returncode).toBe(0);
    expect(logs.join()).toMatch(/alowed_commands.*keeps the old policy/);
  });

  it('takes a denial for the audit log from the approver only, and names what a request lacks', async () => {
    const { client, approver, post, home } = await startGateway();
    const request = { bridge: 'test', cmd: ['mark', 'ask'] };
    expect((await client.deny(request, 'a client')).status).toBe(403);
    await approver.deny(request, 'telegram:42');
    expect(home.audit()).toMatchObject([{ action: 'deny', reason: expect.stringContaining('by telegram:42') }]);
    expect((await post('/execute', { cmd: 'say a' })).body.error).toMatch(/bridge: is missing.*goes in command/);
  });

  it("applies an edit to a config that has an embedding program's own section", () => {
    const home = gatewayHome({}, {}, { shop: { name: 'corner' } });
    const loaded = loadConfig(home.file, home.env, { shop: z.object({ name: z.string() }) });
    const bridges = followBridges(createRuntime(loaded, { log: createLogger('error', String) }));
    home.setBridge({ allowed_commands: ['uname'] });
    expect(bridges().test.allowed_commands).toEqual(['uname']);
  });

  it('lets no command string run a program that policy did not allow', async () => {
    const { client, home } = await startGateway(
      gatewayHome({ allowed_commands: ['say', 'env'], rules: [], allow_chaining: true }),
    );
    const piece = fc.constantFrom(
      ...'say,say ,env ,mark,mark ,mark ,./,../bin/, , ,;,|,||,&&,&,\n,\r,\\,\',",`,$(,),${IFS},>,#,=,-S,--,*'.split(
        ',',
      ),
    );
    const quoted = fc
      .tuple(fc.constantFrom("'", '"', ''), fc.array(piece, { maxLength: 4 }))
      .map(([mark, pieces]) => mark + pieces.join('') + mark);
    let ran = 0;
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom('say ', 'env ', 'env say '),
        fc.array(quoted, { maxLength: 3 }),
        async (start, parts) => {
          const { returncode } = await client.execute({ bridge: 'test', command: start + parts.join(' ') });
          if (returncode === 0) ran += 1;
          expect(home.marks()).toEqual([]);
        },
      ),
      { seed: 5, numRuns: 200 },
    );
    expect(ran).toBeGreaterThan(40);
  });
});
