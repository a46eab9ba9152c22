import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/wait.ts';
import { ended, startGateway } from '../support.ts';
import { connectClient, type Kind, projectHome, YES } from './support.ts';

const KINDS: Kind[] = ['v2, current revision', 'v2, old handshake', '1.x'];

describe.each(['stdio', 'HTTP'])('over %s', (transport) => {
  it.each(KINDS)('the official client (%s) drives every tool', async (kind) => {
    const home = projectHome({ allow_stdin: true, allowed_env: ['COLOUR'] });
    const questions: string[] = [];
    const to = transport === 'HTTP' ? (await startGateway(home)).url : home;
    const { client, tools, call, run, file } = await connectClient(kind, to, (message) => {
      questions.push(message);
      return message.includes('unwanted') ? { action: 'decline' } : YES;
    });
    if (kind !== '1.x')
      expect(client.getNegotiatedProtocolVersion()).toBe(kind === KINDS[0] ? '2026-07-28' : '2025-11-25');

    expect(Object.fromEntries(tools.map(({ name, annotations }) => [name, annotations.readOnlyHint]))).toEqual({
      execute_command: false,
      execute_read_command: true,
      read_output: true,
      cancel_command: false,
      send_stdin: false,
      change_directory: false,
      get_current_directory: true,
      get_permissions: true,
      manage_file: false,
    });
    expect(tools.filter(({ outputSchema }) => outputSchema?.type !== 'object')).toEqual([]);
    expect((await call('get_permissions')).bridges).toMatchObject([{ name: 'test', presets: ['read', 'write'] }]);

    expect(await run("say 'a b'")).toMatchObject({ stdout: 'a b\n', returncode: 0, isError: false });
    expect(await run('fail')).toMatchObject({ stdout: 'out\n', stderr: 'err\n', returncode: 3, isError: true });
    expect((await run('vars', { env: { COLOUR: 'teal' } })).stdout).toContain('COLOUR=teal');
    expect(await run('unlisted')).toMatchObject({ isError: true, text: expect.stringContaining('not allowed') });
    expect(await run('say', { shell: true })).toMatchObject({ isError: true, text: expect.stringContaining('shell') });
    expect((await call('execute_read_command', { command: 'cat notes.txt' })).stdout).toBe('one\ntwo\nthree\n');
    expect((await call('execute_read_command', { command: 'mark it' })).text).toContain('may only read');

    expect((await run('mark ask')).stdout).toBe('marked\n');
    expect((await run('mark ask unwanted')).text).toContain('denied by the user of MCP client');
    expect(home.marks()).toEqual(['ask']);
    expect(questions[0]).toContain('Command: mark ask\n');
    expect(home.audit().find(({ event, command }) => event === 'run' && command === 'mark ask')).toMatchObject({
      requester: expect.stringMatching(/^MCP client \S+ \(says: test-client\)$/),
      approved_by: expect.stringContaining('the user of'),
    });

    const { id } = await run('copy', { background: true });
    await call('send_stdin', { id, data: 'hello\n' });
    const page = await call('read_output', { id, wait: 30 });
    expect(page).toMatchObject({ stdout: 'hello\n', status: 'running', next_offset: 6 });
    await call('send_stdin', { id, end: true });
    expect(await call('read_output', { id, offset: 6, wait: 30 })).toMatchObject({ stdout: '', returncode: 0 });
    const second = await run('copy', { background: true });
    expect(await call('cancel_command', { id: second.id })).toMatchObject({ status: 'exited', returncode: 143 });

    const progress: string[] = [];
    const cancel = new AbortController();
    const lingering = run('linger', {}, { signal: cancel.signal, onprogress: ({ message }) => progress.push(message) });
    await until(() => progress.includes('started\n'), 'output as progress');
    cancel.abort();
    await expect(lingering).rejects.toThrow();
    await ended(await home.lingering());

    const sub = join(home.project, 'sub');
    expect((await call('change_directory', { path: 'sub' })).cwd).toBe(sub);
    expect((await call('get_current_directory')).cwd).toBe(sub);
    expect((await run('where')).stdout).toBe(`${sub}\n`);
    expect((await run('where', { working_directory: '..' })).stdout).toBe(`${home.project}\n`);

    expect((await file('append', 'inner.txt', { content: 'added' })).changed).toBe(true);
    expect(questions.at(-1)).toContain('\n inner\n+added');
    expect((await file('append', 'inner.txt', { content: 'unwanted' })).isError).toBe(true);
    expect(readFileSync(join(sub, 'inner.txt'), 'utf8')).toBe('inner\nadded\n');
    expect((await file('print', 'inner.txt')).text).toBe('1\tinner\n2\tadded');
  });
});
