import { execFileSync, spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BIN } from '../support/home.ts';
import { until } from '../support/wait.ts';
import { connect, ended, gatewayHome, needs, TOKEN } from './support.ts';

const addressIn = (text: () => string) =>
  until(() => /http:\/\/127\.0\.0\.1:\d+(?=\s)/.exec(text())?.[0], 'the address');

describe('conure gateway', () => {
  it('needs a token, and with no config file takes it and the port from the environment', async () => {
    const home = gatewayHome();
    rmSync(home.file);
    expect(await home.run(['gateway'])).toMatchObject({ code: 2, stderr: expect.stringContaining('GATEWAY_TOKEN') });
    const { output, kill } = home.start(['gateway'], { GATEWAY_TOKEN: TOKEN, GATEWAY_PORT: '0' });
    const { client } = connect(await addressIn(() => output.stdout));
    expect(output.stdout).toMatch(/Bridges: none\nAuth: enabled/);
    expect((await client.execute({ bridge: 'test', cmd: ['say'] })).error).toContain('unknown bridge');
    expect(await kill('SIGTERM')).toBe(0);
  });

  it.each(['SIGTERM', 'SIGKILL'])('leaves no command behind after %s', async (signal) => {
    const home = gatewayHome();
    const { output, kill } = home.start(['gateway']);
    const { client } = connect(await addressIn(() => output.stdout));
    await client.start({ bridge: 'test', cmd: ['linger'] });
    const pids = await home.lingering();
    await kill(signal);
    await ended(pids);
  });

  it('explains a decision without running anything', async () => {
    const home = gatewayHome();
    const { code, stdout } = await home.run(['gateway', 'explain', 'test', '--', 'mark', '-c', 'x', 'ask']);
    expect([code, home.marks()]).toEqual([0, []]);
    expect(stdout).toMatch(/^confirm: mark -c x ask\nrule: +rules: mark ask/);
  });

  it('asks the operator in a terminal', async (context) => {
    needs(context, 'tmux', spawnSync('tmux', ['-V']).status === 0);
    const home = gatewayHome();
    const socket = ['-u', '-f', '/dev/null', '-S', join(home.dir, 'tmux')];
    const tmux = (...args: string[]) =>
      execFileSync('tmux', [...socket, ...args], { cwd: home.dir, env: home.env, encoding: 'utf8' });
    tmux('new-session', '-d', '-x', '100', '-y', '24', process.execPath, BIN, 'gateway');
    onTestFinished(() => void spawnSync('tmux', [...socket, 'kill-server']));
    const screen = () => tmux('capture-pane', '-p');
    const after = (keys: string[], text: string) => {
      tmux('send-keys', ...keys);
      return until(() => screen().includes(text), text);
    };
    const { client } = connect(await addressIn(screen));
    const ask = (word: string) => client.execute({ bridge: 'test', cmd: ['mark', 'ask', word] });

    const first = ask('first\u202e\x1b[2J');
    await after([], 'first\\u{202e}\\u{1b}[2J');
    const second = ask('second');
    await after([], 'Pending approvals: 2');
    await after(['Down'], 'Command: mark ask second');
    await after(['a'], 'Pending approvals: 1');
    await after(['r'], 'Pending approvals: 0');
    expect([(await first).error, (await second).stdout]).toEqual([
      expect.stringContaining('denied by console'),
      'marked\n',
    ]);

    const long = ask(`${'x'.repeat(2000)} END`);
    await after([], 'Page 1 of 2');
    await after(['a', 'Right'], "END'");
    expect(home.marks()).toEqual(['ask second']);
    await after(['a'], 'Pending approvals: 0');
    await long;

    await after(['Home'], 'Gateway listening on');
    await after(['End'], '── Log ─');
    expect(screen()).not.toContain('Gateway listening on');
    await after(['PPage'], 'more below');
    await after(['NPage'], '── Log ─');
    const pid = Number(tmux('display-message', '-p', '#{pane_pid}'));
    tmux('send-keys', 'q');
    await ended([pid]);
  });
});
