import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createGatewayFeature } from '../../src/gateway/feature.ts';
import { findBridgePrograms } from '../../src/gateway/server/host.ts';
import { probeSandbox } from '../../src/gateway/server/sandbox.ts';
import { OWNER, toolContext } from '../support/home.ts';
import { readBody, serve } from '../support/http.ts';
import { gatewayHome, needs, startGateway } from './support.ts';

const IN_GROUP = { origin: { ...OWNER, chatId: '-7', isPrivate: false } };

function open(home = gatewayHome(), variables = {}) {
  const feature = createGatewayFeature(home.runtime(), { sandboxEnv: () => variables });
  onTestFinished(feature.close);
  /** Reviews and runs, as the agent does. With `scope`, a question is approved. */
  const caller =
    (name: string, fixed = {}) =>
    async (command: string, { scope = '', args = {}, ...overrides } = {}) => {
      const tool = feature.tools(OWNER).find((each) => each.name === name);
      const [parsed, context] = [tool.parse({ ...fixed, command, ...args }), toolContext(overrides)];
      const asked = await tool.review(parsed, context);
      if (asked && !scope) return { asked };
      const approval = asked && { scope, approvedBy: 'telegram:42', digest: asked.digest };
      return tool.run(parsed, { ...context, approval });
    };
  return { feature, home, host: caller('host_execute', { bridge: 'test' }), execute: caller('execute') };
}

describe('host_execute', () => {
  it('runs a line through the embedded gateway', async () => {
    const { host, home } = open();
    expect(await host(`say "a b" 'c' ~/x`)).toEqual({ text: `a b\nc\n${home.dir}/x`, isError: false });
    expect(await host('fail')).toEqual({ text: 'Exit code 3\nout\nstderr:\nerr', isError: true });
    await expect(host('say a; mark')).rejects.toThrow('allow_chaining');
    expect(home.audit()[0]).toMatchObject({ requester: 'telegram:42', action: 'allow' });
  });

  it('asks with the whole command, and keeps a session grant until the thread ends', async () => {
    const { host, home, feature } = open();
    expect((await host('mark ask "a b"')).asked).toMatchObject({
      subject: "mark ask 'a b'",
      folder: home.workspace,
      lasting: true,
    });
    await host('mark ask', { scope: 'session' });
    await host('mark ask');
    expect(await host('mark ask', { threadId: 'another' })).toHaveProperty('asked');
    await feature.threadEnded('telegram_42');
    expect(await host('mark ask')).toHaveProperty('asked');
    expect(home.marks()).toEqual(['ask', 'ask']);
  });

  it('lists grants and revokes them by button or by number', async () => {
    const { host, feature } = open();
    const permissions = (args = '') => feature.commands[0].run(args, OWNER, toolContext().signal);
    expect(await permissions()).toContain('No grants');
    for (const word of ['one', 'two']) await host(`mark ask ${word}`, { scope: 'always' });
    const { text, buttons } = await permissions();
    expect(text).toMatch(/1\. mark ask one[\s\S]*2\. mark ask two/);
    expect((await feature.buttons[0].run(buttons[0][0].data.split(':')[1], OWNER)).notice).toBe('Revoked.');
    expect(await host('mark ask one')).toHaveProperty('asked');
    expect(await permissions('revoke 1')).toBe('Revoked. mark ask two');
    expect(await permissions()).toContain('No grants');
  });

  it("keeps MEMORY.md out of reach outside the owner's private chat", async () => {
    const { host, home } = open(gatewayHome({ preset: 'read', allowed_paths: ['workspace'] }));
    home.write('workspace/MEMORY.md', 'private');
    symlinkSync('MEMORY.md', join(home.workspace, 'link'));
    for (const command of ['cat MEMORY.md', 'cat link', 'grep -r private']) {
      expect((await host(command)).text).toContain('private');
      await expect(host(command, IN_GROUP)).rejects.toThrow('protected');
    }
  });

  it('uses the gateway at gateway.url', async () => {
    const remote = await startGateway();
    const { host, feature } = open(gatewayHome({}, { url: remote.url }));
    await host('mark ask', { scope: 'once' });
    expect(remote.home.marks()).toEqual(['ask']);
    expect(await feature.status()).toEqual([expect.stringContaining(remote.url)]);
  });

  it('works with a gateway that has only /execute', async () => {
    const { url, close } = await serve(async (request, response) => {
      const { cmd, timeout } = JSON.parse(String(await readBody(request)));
      const status = request.url !== '/execute' ? 404 : cmd ? 200 : 400;
      response
        .writeHead(status)
        .end(
          JSON.stringify(status === 200 ? { stdout: `${cmd} ${timeout}`, stderr: '', returncode: 0 } : { error: 'no' }),
        );
    });
    onTestFinished(close);
    const { host } = open(gatewayHome({}, { url, default_timeout: 7 }));
    expect((await host('say "a b"', { args: { timeout: 0 } })).text).toBe('say,a b 7');
    expect((await host('say ~/x')).text).toBe('say,~/x 7');
    await expect(host('say | copy')).rejects.toThrow('one command a call');
  });

  it('is not offered while the gateway is off, and the prompt follows the config', async () => {
    const off = open(gatewayHome({}, { enabled: false })).feature;
    expect([off.tools(OWNER).map(({ name }) => name), off.prompt(OWNER), off.bridges]).toEqual([['execute'], '', []]);
    const { feature, home } = open();
    expect(feature.prompt(OWNER)).toContain('- test: say, mark');
    home.setBridge({ allowed_commands: ['say', 'absent'], rules: [] });
    expect(feature.prompt(OWNER)).toContain('- test: say, absent');
    expect(findBridgePrograms(home.runtime().config.gateway.bridges, home.env)).toEqual([
      { bridge: 'test', program: 'say', file: join(home.dir, 'bin/say') },
      { bridge: 'test', program: 'absent', file: undefined },
    ]);
  });
});

describe('execute', async () => {
  const { available } = await probeSandbox(process.env);

  it('writes to the workspace and sees nothing else of the installation', async (context) => {
    needs(context, 'bubblewrap', available);
    const { execute, home } = open(gatewayHome(), { SKILL_KEY: 'for-the-skill' });
    home.write('data/conure.db', 'stored');
    const { text } = await execute(
      'echo made > made.txt; ls -A ..; env; for f in /x /usr/x /etc/x; do test -w "${f%x}" && echo writable; done; true',
    );
    expect(readFileSync(join(home.workspace, 'made.txt'), 'utf8')).toBe('made\n');
    expect(text).toContain('SKILL_KEY=for-the-skill');
    expect(text).not.toMatch(/config.yaml|^data$|a-private-value|writable/m);
    expect(home.audit().at(-1)).toMatchObject({ event: 'run', bridge: 'sandbox', exit_code: 0 });
  });

  it('covers the config and data when they lie in the workspace', async (context) => {
    needs(context, 'bubblewrap', available);
    const { execute, home } = open(gatewayHome({}, {}, { agent: { workspace: '.' } }));
    home.write('data/conure.db', 'stored');
    const before = readFileSync(home.file, 'utf8');
    const { text } = await execute(
      'cat config.yaml data/conure.db; echo x: 1 | tee config.yaml config.local.yaml >/dev/null; echo over',
    );
    expect(text).toContain('over');
    expect(text).not.toMatch(/bridges|stored/);
    expect([readFileSync(home.file, 'utf8'), readFileSync(join(home.dir, 'config.local.yaml'), 'utf8')]).toEqual([
      before,
      '',
    ]);
  });

  it("hides MEMORY.md outside the owner's private chat", async (context) => {
    needs(context, 'bubblewrap', available);
    const { execute, home } = open();
    const memory = home.write('workspace/MEMORY.md', 'private');
    expect(
      (await execute('cat MEMORY.md; echo changed > MEMORY.md; mv MEMORY.md moved; cat moved', IN_GROUP)).text,
    ).not.toContain('private');
    expect(readFileSync(memory, 'utf8')).toBe('private');
    expect((await execute('cat MEMORY.md')).text).toBe('private');
  });

  it('has no network until the call asks and the owner approves', async (context) => {
    needs(context, 'bubblewrap', available);
    const { port, close } = await serve((_, response) => response.end('reached'));
    onTestFinished(close);
    const { execute } = open(gatewayHome({}, { url: `http://127.0.0.1:${port}` }));
    const script = `exec 3<>/dev/tcp/127.0.0.1/${port} && printf 'GET / HTTP/1.0\\r\\n\\r\\n' >&3 && cat <&3`;
    expect((await execute(script)).text).toContain('refused');
    expect((await execute(script, { args: { network: true } })).asked.reason).toContain('network');
    expect((await execute(script, { args: { network: true }, scope: 'once' })).text).toContain('reached');
  });

  it('runs Node scripts, and limits time and output', async (context) => {
    needs(context, 'bubblewrap', available);
    const { execute } = open(gatewayHome({}, {}, { sandbox: { max_output: 10 } }));
    expect((await execute(`node -p "'x'.repeat(99)"`)).text).toMatch(/^x{10}\n\[output truncated/);
    expect((await execute('sleep 600', { args: { timeout: 0.05 } })).text).toContain('Command timed out');
  });

  it('asks about every command where there is no sandbox', async () => {
    const home = gatewayHome();
    home.write('bin/bwrap', '#!/bin/sh\necho "bwrap: No permissions" >&2; exit 1\n', 0o755);
    const { execute } = open(home);
    expect((await execute('echo hi > made')).asked).toMatchObject({
      lasting: false,
      reason: expect.stringContaining('No permissions'),
    });
    expect(existsSync(join(home.workspace, 'made'))).toBe(false);
    expect((await execute('echo hi', { scope: 'always' })).text).toBe('hi');
    expect(await execute('echo hi')).toHaveProperty('asked');
    await expect(execute('echo hi', IN_GROUP)).rejects.toThrow('private chat');
  });
});
