import { execFileSync } from 'node:child_process';
import { existsSync, linkSync, readdirSync, readFileSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { replaceText } from '../../../src/agent/workspace/edit.ts';
import { createWorkspaceFeature } from '../../../src/agent/workspace/index.ts';
import { createFence } from '../../../src/agent/workspace/paths.ts';
import { decodeText } from '../../../src/util/decode.ts';
import { UserError } from '../../../src/util/errors.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome, OWNER, toolContext } from '../../support/home.ts';
import { makePdf } from '../../support/pdf.ts';
import { until } from '../../support/wait.ts';

const GROUP = { ...OWNER, chatId: '-7', isPrivate: false };

function setUp(agent = {}) {
  const home = makeHome({ agent });
  const clock = new ManualClock();
  const runtime = home.runtime(clock);
  const sent = [];
  const feature = createWorkspaceFeature(runtime, {
    sendFile: async (origin, file) => void sent.push({ origin, ...file }),
  });
  const call = async (name: string, args: object, origin = OWNER) => {
    const tool = feature.tools(origin).find((candidate) => candidate.name === name);
    return tool.run(tool.parse(args), toolContext({ origin }));
  };
  const put = (path: string, content: string | Buffer, mode?: number) =>
    home.write(join('workspace', path), content, mode);
  const get = (path: string) => readFileSync(join(home.workspace, path), 'utf8');
  /** Every tool that takes a path must refuse it. */
  const expectRefused = async (path: string, reason: string, origin = OWNER) => {
    const calls = {
      read_file: { file_path: path },
      write_file: { file_path: path, content: 'x' },
      edit_file: { file_path: path, old_string: 'e', new_string: 'x' },
      send_file: { file_path: path },
      ls: { path },
    };
    for (const [name, args] of Object.entries(calls))
      await expect(call(name, args, origin), `${name} ${path}`).rejects.toThrow(reason);
  };
  return { ...home, runtime, clock, feature, sent, call, put, get, expectRefused };
}

describe('the prompt', () => {
  it('has a built-in identity until the files exist, and follows each edit', async () => {
    const { feature, put } = setUp();
    expect(await feature.prompt(OWNER)).toContain('You are Conure');
    put('AGENT.md', Buffer.from('\uFEFFRègle\r\ntwo', 'utf16le'));
    for (const name of ['Kiwi', 'Kaka']) {
      put('IDENTITY.md', `I am ${name}`);
      expect(await feature.prompt(GROUP)).toBe(`I am ${name}\n\nRègle\ntwo`);
    }
  });

  it("holds the memory only in an owner's private chat, links or not", async () => {
    const { feature, put, workspace, file, runtime } = setUp();
    put('MEMORY.md', 'marker');
    symlinkSync('MEMORY.md', join(workspace, 'AGENT.md'));
    symlinkSync(file, join(workspace, 'IDENTITY.md'));
    expect(await feature.prompt(OWNER)).toContain('marker');
    for (const origin of [GROUP, { ...OWNER, role: 'guest' }])
      expect(await feature.prompt(origin)).not.toMatch(/marker|version/);
    expect(runtime.logs.join()).toContain('IDENTITY.md is left out');
  });

  it('cuts an overlong memory with a notice, between characters', async () => {
    const { feature, put } = setUp({ max_memory_bytes: 500 });
    put('MEMORY.md', '語'.repeat(400));
    expect(await feature.prompt(OWNER)).toContain(`\n${'語'.repeat(166)}\n[MEMORY.md is cut here`);
  });
});

describe('the memory', () => {
  it('keeps every fact from turns side by side, each once', async () => {
    const { call, get } = setUp();
    const facts = Array.from({ length: 10 }, (_, index) => `fact ${index}`);
    await Promise.all([...facts, 'fact\n3'].map((fact) => call('remember', { fact })));
    expect(get('MEMORY.md')).toBe(facts.map((fact) => `- ${fact}\n`).join(''));
  });

  it('refuses to grow past its limit by any tool, but may shrink', async () => {
    const { call, put, get, workspace } = setUp({ max_memory_bytes: 500 });
    put('MEMORY.md', `start ${'x'.repeat(600)}`);
    symlinkSync('MEMORY.md', join(workspace, 'alias'));
    await expect(call('remember', { fact: 'more' })).rejects.toThrow(/max_memory_bytes is 500.*Merge or remove/);
    await expect(call('write_file', { file_path: 'alias', content: 'y'.repeat(700) })).rejects.toThrow('Not saved');
    await call('edit_file', { file_path: '/MEMORY.md', old_string: 'start ', new_string: '' });
    expect(get('MEMORY.md')).toBe('x'.repeat(600));
  });

  it('is out of reach in a group, as are old chat logs', async () => {
    const { call, put, workspace, expectRefused } = setUp();
    await expectRefused('MEMORY.md', 'private chat', GROUP);
    linkSync(put('MEMORY.md', 'marker'), join(workspace, 'hard'));
    symlinkSync('MEMORY.md', join(workspace, 'soft'));
    put('sessions/telegram_1.jsonl', 'marker');
    for (const path of ['/MEMORY.md', 'a/../memory.md', 'hard', 'soft', 'sessions/telegram_1.jsonl'])
      await expectRefused(path, 'private chat', GROUP);
    await expect(call('remember', { fact: 'x' }, GROUP)).rejects.toThrow('private chat');
    expect(await call('grep', { pattern: 'marker' }, GROUP)).toBe('No line matches.');
    expect(await call('grep', { pattern: 'marker' })).toContain('MEMORY.md:1: marker');
  });
});

describe('paths', () => {
  it('start at the workspace, however they are written', async () => {
    const { call, put, workspace } = setUp();
    put('skills/x.md', 'found');
    for (const file_path of ['skills/x.md', './skills//x.md', '/skills/x.md', join(workspace, 'skills/x.md')]) {
      expect(await call('read_file', { file_path })).toBe('found');
    }
    expect(await call('write_file', { file_path: '/notes/new.md', content: '' })).toBe('Wrote notes/new.md.');
  });

  it('never lead outside, by dots or by links', async () => {
    const { write, dir, workspace, expectRefused, call } = setUp();
    const outside = write('workspace-2/secret', 'secret');
    symlinkSync(outside, join(workspace, 'file'));
    symlinkSync(join(dir, 'workspace-2'), join(workspace, 'folder'));
    symlinkSync(join(dir, 'absent'), join(workspace, 'dangling'));
    for (const path of [outside, '../workspace-2/secret', '~/workspace-2/secret', 'file', 'folder/new', 'dangling'])
      await expectRefused(path, 'outside the workspace');
    expect(await call('grep', { pattern: 'secret' })).toBe('No line matches.');
    expect(existsSync(join(dir, 'absent'))).toBe(false);
  });

  it('stay inside for any mix of parts', () => {
    const { runtime, workspace, dir } = setUp();
    symlinkSync(dir, join(workspace, 'up'));
    const fence = createFence(runtime, true);
    const parts = fc.array(
      fc.constantFrom('..', '.', '', 'up', 'a', 'workspace', 'data', 'config.yaml', '\0', workspace),
    );
    fc.assert(
      fc.property(parts, (path) => {
        try {
          return `${fence.locate(path.join('/')).real}/`.startsWith(`${workspace}/`);
        } catch (error) {
          return error instanceof UserError;
        }
      }),
      { seed: 3, numRuns: 300 },
    );
  });

  it('do not reach settings or data that lie inside the workspace', async () => {
    const { write, dir, call, expectRefused } = setUp({ workspace: '.' });
    linkSync(write('.env', 'KEY=marker'), join(dir, 'copy'));
    write('data/conure.db', 'marker');
    for (const path of ['config.yaml', 'config.local.yaml', '.env', 'copy', 'data', 'data/conure.db'])
      await expectRefused(path, 'settings or data');
    expect(await call('ls', {})).toBe('workspace/');
    expect(await call('grep', { pattern: 'marker|version' })).toBe('No line matches.');
  });

  it("leave git's own files alone", async () => {
    await expect(setUp().call('write_file', { file_path: 'repo/.git/config', content: '' })).rejects.toThrow(
      'belongs to git',
    );
  });
});

describe('reading', () => {
  it('gives ranges, and pages a long file without losing a line', async () => {
    const { call, put } = setUp({ max_tool_output: 500 });
    const lines = Array.from({ length: 200 }, (_, index) => `line ${index + 1}`);
    put('a.txt', `${lines.join('\r\n')}\r\n`);
    expect(await call('read_file', { file_path: 'a.txt', offset: 3, limit: 1 })).toBe(
      'line 3\n[Lines 3-3 of 200. Go on with offset 4.]',
    );
    const seen = [];
    while (seen.length < 200) {
      const page = await call('read_file', { file_path: 'a.txt', offset: seen.length + 1 });
      expect(page.length).toBeLessThanOrEqual(500);
      seen.push(...page.match(/^line.*/gm));
    }
    expect(seen).toEqual(lines);
    await expect(call('read_file', { file_path: 'a.txt', offset: 201 })).rejects.toThrow('has 200 lines');
  });

  it("gives a PDF's text", async () => {
    const { call, put } = setUp();
    put('scan', makePdf('Total 42'));
    expect(await call('read_file', { file_path: 'scan' })).toContain('Total 42');
  });

  it('says why a file cannot be read', async () => {
    const { call, put, workspace } = setUp();
    put('folder/binary', Buffer.from([0x50, 0x4b, 3, 4, 0, 0, 0, 0]));
    truncateSync(put('huge', ''), 50_000_001);
    execFileSync('mkfifo', [join(workspace, 'pipe')]);
    const reasons = {
      absent: 'does not exist',
      folder: 'is a folder',
      'folder/binary': 'neither text nor a PDF',
      huge: 'the limit is 50 MB',
      pipe: 'not an ordinary file',
    };
    for (const [file_path, reason] of Object.entries(reasons))
      await expect(call('read_file', { file_path })).rejects.toThrow(reason);
  });

  it('sends a file to the chat that asked', async () => {
    const { call, put, sent } = setUp();
    put('out/a.csv', '1,2');
    await call('send_file', { file_path: 'out/a.csv', caption: 'Here' }, GROUP);
    expect(sent).toEqual([{ origin: GROUP, name: 'a.csv', bytes: Buffer.from('1,2'), caption: 'Here' }]);
  });
});

describe('writing', () => {
  it.each([
    ['utf8', '\uFEFF'],
    ['utf16le', '\uFEFF'],
    ['latin1', ''],
  ])('keeps %s, CRLF and the mode', async (encoding, bom) => {
    const { call, put, workspace } = setUp();
    const file = put('a', Buffer.from(`${bom}café\r\ntwo\r\n`, encoding), 0o700);
    await call('edit_file', { file_path: 'a', old_string: 'é\ntwo', new_string: 'é\n$& ü' });
    expect(readFileSync(file)).toEqual(Buffer.from(`${bom}café\r\n$& ü\r\n`, encoding));
    await call('write_file', { file_path: 'a', content: 'ñ\n' });
    expect(readFileSync(file)).toEqual(Buffer.from(`${bom}ñ\r\n`, encoding));
    expect([statSync(file).mode & 0o777, readdirSync(workspace)]).toEqual([0o700, ['a']]);
  });

  it('changes no byte outside the edit, even among mixed line ends', () => {
    const lines = fc.array(fc.constantFrom('a\n', 'é\r\n', 'c\r', 'd')).map((parts) => parts.join(''));
    fc.assert(
      fc.property(lines, lines, (before, after) => {
        const bytes = Buffer.from(`${before}X\r\nY${after}`);
        const edit = replaceText(bytes, decodeText(bytes), { from: 'X\nY', to: 'Z', all: false });
        expect(edit.bytes.toString()).toBe(`${before}Z${after}`);
      }),
      { seed: 4 },
    );
  });

  it('refuses text that is missing or not unique, and goes on working', async () => {
    const { call, put, get } = setUp();
    put('a', 'x x');
    const edit = (old_string: string, more = {}) =>
      call('edit_file', { file_path: 'a', old_string, new_string: 'y', ...more });
    await expect(edit('z')).rejects.toThrow('is not in a');
    await expect(edit('x')).rejects.toThrow('2 times');
    expect(await edit('x', { replace_all: true })).toBe('Made 2 replacements in a.');
    expect(get('a')).toBe('y y');
  });

  it('loses no edit made side by side', async () => {
    const { call, put, get } = setUp();
    put('a', 'abcdefgh');
    await Promise.all(
      [...'abcdefgh'].map((letter) =>
        call('edit_file', { file_path: 'a', old_string: letter, new_string: letter.toUpperCase() }),
      ),
    );
    expect(get('a')).toBe('ABCDEFGH');
  });
});

describe('searching', () => {
  function filled() {
    const home = setUp();
    home.put('top.md', 'Call f(x) today');
    home.put('notes/deep.md', Buffer.from('\uFEFFone\r\nПривет, today', 'utf16le'));
    home.put('notes/long.txt', `${'.'.repeat(5000)}needle${'.'.repeat(5000)}`);
    home.put('node_modules/a.md', 'today');
    symlinkSync('..', join(home.workspace, 'notes/loop'));
    return home;
  }

  it('lists a folder and finds files by name', async () => {
    const { call } = filled();
    expect(await call('ls', { path: '/' })).toBe('node_modules/\nnotes/\ntop.md (15 bytes)');
    expect(await call('glob', { pattern: '**/*.md' })).toBe('notes/deep.md\ntop.md');
    expect(await call('glob', { pattern: '*.{md,txt}', path: 'notes' })).toBe('notes/deep.md\nnotes/long.txt');
    expect(await call('glob', { pattern: '/notes/*.txt' })).toBe('notes/long.txt');
  });

  it('finds lines in any encoding, by regex or as written', async () => {
    const { call } = filled();
    expect(await call('grep', { pattern: 'привет|^call', glob: '*.md' })).toBe(
      'notes/deep.md:2: Привет, today\ntop.md:1: Call f(x) today',
    );
    expect(await call('grep', { pattern: 'f(x', path: 'top.md' })).toBe('top.md:1: Call f(x) today');
    expect(await call('grep', { pattern: 'Today' })).toBe('No line matches.');
    expect(await call('grep', { pattern: 'needle' })).toMatch(/^notes\/long.txt:1: ….{100}needle.{1,200}…$/);
  });

  it('stops a regex that would never finish, and answers others meanwhile', async () => {
    const { call, put, clock } = setUp();
    put('a', `${'a'.repeat(80)}!`);
    const stuck = expect(call('grep', { pattern: '^(a+)+$' })).rejects.toThrow('stopped after 20 seconds');
    await until(() => clock.waits.length > 0);
    expect(await call('grep', { pattern: '!' })).toContain('a:1:');
    clock.advance(20_000);
    await stuck;
  });
});
