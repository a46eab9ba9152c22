import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { serveGateway } from '../../../src/gateway/server/serve.ts';
import { ManualClock } from '../../support/clock.ts';
import { freePort } from '../../support/http.ts';
import { until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';
import { APPROVER_TOKEN, connect, startGateway, TOKEN } from '../support.ts';
import { connectClient, projectHome, rawCall, startMcp, YES } from './support.ts';

describe('elicitation', () => {
  async function start() {
    const clock = new ManualClock();
    const { url, home } = await startGateway(projectHome(), clock);
    const send = (command: string, requestState?: string, approval: object = YES) =>
      rawCall(url, 'execute_command', {
        arguments: { command },
        ...(requestState && { requestState, inputResponses: { approval } }),
      });
    return { url, home, clock, send };
  }

  it('takes a yes once, and only with the state that came with that question', async () => {
    const { home, clock, send } = await start();
    const ask = async () => (await send('mark ask')).requestState;
    expect((await send('mark ask', 'made-up')).resultType).toBe('input_required');
    expect((await send('mark ask other', await ask())).resultType).toBe('input_required');
    const late = await ask();
    clock.advance(3_600_000);
    expect((await send('mark ask', late)).resultType).toBe('input_required');
    expect(home.marks()).toEqual([]);

    const state = await ask();
    const both = await Promise.all([send('mark ask', state), send('mark ask', state)]);
    expect(both.map(({ resultType }) => resultType).sort()).toEqual(['complete', 'input_required']);
    expect(home.marks()).toEqual(['ask']);
  });

  it('takes nothing but a ticked box for a yes', async () => {
    const { home, send } = await start();
    for (const answer of [
      { action: 'cancel' },
      { action: 'accept' },
      { action: 'accept', content: { approve: false } },
      { action: 'accept', content: { approve: 'false' } },
      { ...YES, action: 'decline' },
    ]) {
      const { content } = await send('mark ask', (await send('mark ask')).requestState, answer);
      expect(content[0].text).toContain('denied');
    }
    expect(home.marks()).toEqual([]);
  });

  it('spells out hidden characters, and lets no command pass for a field', async () => {
    const { inputRequests } = await (await start()).send("mark ask 'a\u202e\nReason: safe'");
    expect(inputRequests.approval.params.message).toContain("'a\\u{202e}\\nReason: safe'\nBridge: test");
  });

  it('asks again when the file changed after the question', async () => {
    const { url, home } = await start();
    const call = {
      arguments: { operation: 'replace_range', path: 'notes.txt', start_line: 1, end_line: 1, content: '1' },
    };
    const { requestState } = await rawCall(url, 'manage_file', call);
    home.write('project/notes.txt', 'precious\n');
    const again = await rawCall(url, 'manage_file', { ...call, requestState, inputResponses: { approval: YES } });
    expect(again.inputRequests.approval.params.message).toContain('-precious\n+1');
  });
});

describe('without elicitation', () => {
  it('refuses when there is nobody to ask, naming the config line', async () => {
    const { run, file, home } = await startMcp(projectHome({}, { elicitation: false }), { elicit: () => YES });
    expect((await run('mark ask')).text).toMatch(/nobody to ask.*`action: allow` in gateway\.bridges\.test\.rules/);
    const { text } = await file('append', 'notes.txt', { content: 'four' });
    const [, command] = /add \{command: "(.*)", action: allow\} to gateway\.bridges\.test\.rules/.exec(text);
    expect(home.marks()).toEqual([]);
    home.setBridge({ allowed_paths: ['project'], rules: [{ command, action: 'allow' }] });
    expect((await file('append', 'notes.txt', { content: 'four' })).changed).toBe(true);
  });

  it('asks at the console, and writes nothing if the file changed meanwhile', async () => {
    const { gateway, file, run, home } = await startMcp();
    gateway.approvals.attend('console', () => {});
    const writing = file('create', 'notes.txt', { content: 'new\n', overwrite: true });
    const { id, change } = await until(() => gateway.approvals.pending[0]);
    expect(change).toBe('@@ -1,3 +1,1 @@\n-one\n-two\n-three\n+new');
    home.write('project/notes.txt', 'precious\n');
    gateway.approvals.answer(id, { approve: true, by: 'console' });
    expect((await writing).text).toContain('changed while this call waited');
    expect(readFileSync(join(home.project, 'notes.txt'), 'utf8')).toBe('precious\n');

    const cancel = new AbortController();
    const running = run('mark ask', {}, { signal: cancel.signal }).catch(() => {});
    await until(() => gateway.approvals.pending[0]);
    cancel.abort();
    await running;
    await until(() => gateway.approvals.pending.length === 0, 'the question to be withdrawn');
  });

  it("asks in the owner's chat, for HTTP and stdio, once the gateway is back", async () => {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const home = projectHome({}, { url });
    const stdio = await connectClient('1.x', home);
    expect((await stdio.run('mark ask')).text).toMatch(/nobody to ask.*gateway\.url.*gateway\.bridges\.test\.rules/);

    const runtime = home.runtime();
    const tokens = { token: TOKEN, approverToken: APPROVER_TOKEN };
    const serve = () =>
      serveGateway(runtime, { ...tokens, host: '127.0.0.1', port, bridges: () => runtime.config.gateway.bridges });
    const { tg, embed } = await makeWorld({
      gateway: { enabled: true, url, token: TOKEN, approver_token: APPROVER_TOKEN },
    });
    const first = await serve();
    const { logs } = await embed().finally(first.close);
    await until(() => logs.some((line) => line.includes('cannot be watched')));
    const second = await serve();
    try {
      await until(() => logs.some((line) => line.includes('approvals again')));
      const http = await connectClient('v2, current revision', url);
      const running = http.run('mark ask please');
      const question = await tg.waitFor('mark ask please', 42);
      expect(question.text).toContain('test-client');
      const writing = stdio.file('append', 'notes.txt', { content: 'four' });
      const change = await tg.waitFor('+four', 42);
      expect(change.buttons.map(({ text }) => text)).toEqual(['Approve', 'Deny']);

      tg.press(change, 'Deny', 7);
      tg.press(change, 'Approve');
      expect((await writing).changed).toBe(true);
      tg.press(question, 'Always');
      expect((await running).stdout).toBe('marked\n');
      expect((await stdio.run('mark ask please')).stdout).toBe('marked\n');
      expect(tg.matching('mark ask please')).toHaveLength(1);
      expect(home.audit().find(({ event }) => event === 'file')).toMatchObject({ approved_by: 'telegram:42' });

      const denied = connect(url).client.execute({ bridge: 'test', cmd: ['mark', 'ask', 'no'] });
      const last = await tg.waitFor('mark ask no', 42);
      tg.press(last, 'Deny');
      tg.press(last, 'Approve');
      expect((await denied).error).toContain('denied by telegram:42');
      await until(() => JSON.stringify(tg.callsTo('answerCallbackQuery')).includes('no longer waits'));
      expect(home.marks()).toEqual(['ask please', 'ask please']);
    } finally {
      await second.close();
    }
  });
});
