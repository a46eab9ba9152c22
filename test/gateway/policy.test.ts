import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { gateway } from '../../src/config/sections/gateway.ts';
import { judge } from '../../src/gateway/policy/judge.ts';
import { formatStages, parseLine } from '../../src/gateway/policy/words.ts';

// Nothing here is ever run: the machine is this table, and only the pure function sees the commands.
const FOLDERS = [
  '/home/u',
  '/home/u/work',
  '/home/u/work/src',
  '/home/u/work/.git',
  '/srv/conure/.git',
  '/srv/conure/workspace',
  '/srv/conure/workspace/repo/.git',
];
const LINKS = {
  '/home/u/work/keys': '../.ssh',
  '/home/u/work/out': '/etc',
  '/home/u/work/settings': '/srv/conure/config.yaml',
  '/home/u/work/deep': '/srv/conure/workspace',
  '/home/u/work/here': '/proc/self/cwd',
  '/home/u/work/loop': 'loop',
  '/home/u/work/tool': '/usr/bin/sudo',
  '/home/u/work/g': '/usr/bin/git',
  '/bin': 'usr/bin',
};
const host = {
  home: '/home/u',
  readLink: (path) => LINKS[path],
  hasSubmodule: () => false,
  kindOf: (path) =>
    FOLDERS.some((folder) => `${folder}/`.startsWith(path === '/' ? path : `${path}/`)) ? 'folder' : undefined,
  which: (name) => `/usr/bin/${name}`,
};

function judging(settings: object) {
  const { bridges } = gateway.parse({
    bridges: { b: { allowed_cwd: ['/home/u/work', '/home/u', '/srv'], ...settings } },
  });
  const policy = {
    bridges,
    workspace: '/srv/conure/workspace',
    configFile: '/srv/conure/config.yaml',
    dataDir: '/srv/conure/data',
    emptyFolder: '/tmp/empty',
  };
  return (command: string, more = {}) => judge({ bridge: 'b', command, ...more }, policy, host);
}

/** Checks one command a line, and reports all that got another action. */
function expectAll(decide, action: string, commands: string, more = {}) {
  const lines = commands.trim().split(/\s*\n\s*|\s+·\s+/);
  expect(lines.filter((line) => decide(line, more).action !== action)).toEqual([]);
}

const rules = (table: Record<string, string>) =>
  Object.entries(table).map(([key, action]) =>
    key.startsWith('~') ? { regex: key.slice(1), action } : { command: key, action },
  );

describe('rules', () => {
  const git = judging({
    allowed_commands: ['git', 'env', 'timeout', 'xargs', 'find', '/opt/my tool'],
    rules: rules({
      'git push': 'confirm',
      'git push --force': 'deny',
      'git push --dry-run': 'allow',
      'git -C /x': 'allow',
      'git clean -fd': 'deny',
      '~^git reset': 'confirm',
      '~--no-verify': 'deny',
    }),
  });

  it('let the most specific rule decide, and name it', () => {
    expect(git('git status')).toMatchObject({ action: 'allow', rule: 'allowed_commands: git' });
    expect(git('git push origin')).toMatchObject({ action: 'confirm', rule: 'rules: git push' });
    expect(git('git push --dry-run').action).toBe('allow');
    expect(git('git reset --hard')).toMatchObject({ action: 'confirm', rule: 'rules: /^git reset/' });
    expect(git('make')).toMatchObject({ action: 'deny', rule: 'default_action' });
  });

  it('give a tie to the stricter, whatever the order', () => {
    const tied = rules({ 'npm test': 'allow', '~^npm test': 'confirm' });
    for (const list of [tied, tied.toReversed()]) expect(judging({ rules: list })('npm test').action).toBe('confirm');
    expect(judging({ rules: rules({ '~^git .*': 'allow', 'git push': 'deny' }) })('git push a b c').action).toBe(
      'deny',
    );
  });

  it('are not dodged by an option before the subcommand, or by its spelling', () => {
    expectAll(
      git,
      'confirm',
      'git -C /x push · git --no-pager push · git -c a=b --bare push · git -C push push · git -C /y reset · /bin/git push',
    );
    expectAll(
      git,
      'deny',
      'git push origin --force · git -C /x push --forc · git clean -d -x -f · git clean -xdf · git commit --no-verify · git push --dry-run --force · git -c "alias.p=push --force" p',
    );
    expectAll(git, 'allow', 'git commit -m push · git log push');
    expect(judging({ default_action: 'allow', rules: rules({ 'git push': 'deny' }) })('./g push').action).toBe('deny');
  });

  it('allow a path only when it is the real program, or is listed', () => {
    expectAll(git, 'allow', `/usr/bin/git status · /bin/git status · '/opt/my tool' x`);
    expectAll(git, 'deny', `/tmp/git status · ./git status · /tmp/git push · 'my tool'`);
  });

  it('judge what a wrapper would run', () => {
    expectAll(git, 'allow', 'env git status · timeout -s KILL 5 git status · env');
    expectAll(
      git,
      'confirm',
      `env git push · timeout 5 env git push · xargs git status · find . -exec git log {} + · git -c alias.s=status s · env -C / git status · env -S 'git status'`,
    );
    expectAll(
      git,
      'deny',
      `env make · env -u git make · env --un git make · env PATH=/tmp git status · find . -exec make ';' · ${'env '.repeat(20)}git`,
    );
  });

  it('say what to do about a habit from the shell', () => {
    expect(git('cd src').reason).toContain('give the folder');
    expect(git(`'git status'`).reason).toContain('words of their own');
    for (const settings of [{ rules: rules({ 'git push *': 'deny' }) }, { blocked_commands: ['git push:*'] }])
      expect(() => judging(settings)).toThrow('leave out the *');
  });

  it('add blocked_commands, over any allowance', () => {
    const decide = judging({
      default_action: 'allow',
      allowed_commands: ['docker'],
      blocked_commands: ['docker rm', 'curl'],
    });
    expectAll(decide, 'deny', `docker --debug rm x · nice curl x · /tmp/curl · sh -c 'true; curl x'`);
    expect(decide('docker ps').action).toBe('allow');
  });
});

describe('the blocked list', () => {
  const open = judging({
    default_action: 'allow',
    allowed_commands: ['sudo', 'rm', 'cat'],
    allowed_env: ['A'],
    allow_chaining: true,
  });

  it('holds against every allowance', () => {
    expectAll(
      open,
      'deny',
      `
      sudo id · SUDO id · /usr/bin/doas id · su - · pkexec id · ./tool id
      mkfs.ext4 x · wipefs -a x · dd if=/dev/zero of=/dev/sda · tee /dev/nvme0n1 · diskutil eraseDisk x
      rm -rf / · rm -r ~ · rm -fR /home · rm --recursive /* · rm -rf ~/work/.. · find / -delete
      shutdown now · reboot · systemctl --force poweroff
      cat ~/.ssh/id · ls /root/.AWS · cat keys/id · mkdir -p a/b/../../keys/x · gpg --homedir=~/.gnupg · grep -f/home/u/.ssh/id x · curl -d @../.aws/c x
      cat /proc/1/environ · cat /proc/self/environ · cat here/x · ps eww · ps auxe · ps -A e · ps -auxe · ps -e -x
      cp x/config.yaml /srv/conure · mv .ssh ~ · cp -r x/. ~ · cp -t /srv/conure x · mv /srv/conure x
      cat /srv/conure/.env · cat settings · cat deep/../config.yaml · ls /srv/conure/data/sessions · cat /srv/conure/config.yaml.bak
      cat /srv/conure/config.local.yaml · curl file:///srv/conure/%63onfig.yaml`,
    );
  });

  it('sees through wrappers, shells and chains', () => {
    expectAll(
      open,
      'deny',
      `
      env sudo id · env -i A=1 nice -n 5 nohup sudo id · xargs -n 1 sudo · timeout -k 1 5 reboot · env -S 'sudo id' · env -Ssudo
      busybox reboot · watch -n 1 sudo id · flock /tmp/l -c 'sudo id' · find . -exec sudo id ';' · true && sudo id
      sh -c 'true; sudo id' · bash -lc 'if true; then rm -rf $HOME; fi' · sh -c 'cat <~/.ssh/id'`,
    );
  });

  it('counts a recursive read of a folder above a protected path', () => {
    expectAll(
      open,
      'deny',
      `grep -r key ~ · rg key /srv · tar cf x.tar /srv/conure · cp -a ~ x · find ~ -name x · ls -R / · zip -r x /proc · diff /srv/conure x`,
    );
    expectAll(
      open,
      'deny',
      'grep -r key · grep -r -A 1 work · grep -rf list work · rg key · rg -r work key · find -name x · tree · ls -R',
      { cwd: '~' },
    );
    expectAll(
      open,
      'allow',
      'grep -rn key work · rg key work · find work -name x · ls -la · du -sh . · find . -maxdepth 1',
      { cwd: '~' },
    );
    expectAll(open, 'deny', 'git diff · git show HEAD:config.yaml · git log -p · git grep key · git status -v', {
      cwd: '/srv/conure/workspace',
    });
  });

  it('leaves ordinary commands alone', () => {
    expectAll(
      open,
      'allow',
      `
      echo sudo ~/.ssh · rm -rf build · grep -r reboot . · timeout 5 echo sudo · ps aux · ps -eo pid,etime · ps -C node · ps -ef · git diff
      cat /proc/cpuinfo · df /dev/sda1 · cat notes.ssh · cat /srv/conure/data.csv · cat loop · systemctl status nginx
      mv report.pdf ~ · cp -r photos ~/ · tee /dev/stderr`,
    );
  });
});

describe('presets and paths', () => {
  const paths = { allowed_paths: ['/home/u/work', '/srv/conure/workspace'] };
  const read = judging({ preset: 'read', ...paths });
  const all = judging({
    presets: ['read', 'write', 'system'],
    allowed_commands: ['mkdir'],
    rules: rules({ cat: 'deny' }),
    ...paths,
  });
  const WRITING = `find . -delete · find . -fprint x · find -L . · sort -o x y · sort -uox y · sort --out=x y · sort --compress-program=x
    git -c core.pager=x log · git --exec-path=. status · git log --output=x · git grep -Ox y · git branch new · git branch -D x · git tag v1
    git push · git stash · uniq a b · date -s now · date 01010000 · hostname x · rg --pre x y · tree -o x · file -C · grep -R x src · diff src src`;

  it('allow reading, and no writing or executing option', () => {
    expectAll(
      read,
      'allow',
      `ls -la · cat src/a.ts · grep -rn x src · find . -name '*.ts' · sort -u x · uniq -f 1 x · diff a b · date +%F · date -d tomorrow
      uptime · git status · git -C src log --oneline -5 · git diff · git branch -a · git stash list · git remote -v`,
    );
    expectAll(read, 'deny', `${WRITING} · find . -exec ls ';' · rm x · ./ls`);
  });

  it('allow the everyday ways of looking, and not their neighbours that change things', () => {
    expectAll(
      read,
      'allow',
      `sed -n 1,20p a · pgrep node · base64 a · git tag -l 'v*' · git branch --merged main · git branch -a --contains HEAD
      git remote get-url origin · git reflog -5 · git worktree list · git merge-base a b`,
    );
    expectAll(
      all,
      'confirm',
      `sed -n 1p -i a · sed -n '1w x' a · base64 -o x a · git branch -l x · git branch --merged main -d x · git tag -l -d x
      git remote set-url a b · git reflog expire --all · git worktree add x · lsof -i`,
    );
  });

  it('take no search pattern or field separator for a path, and no path for one of those', () => {
    expectAll(read, 'allow', 'grep -rn /api/ . · rg /api/users · grep -r .. src · cut -d/ -f1 a · sort -t / a');
    expectAll(
      read,
      'confirm',
      'grep x /etc/hosts · grep /etc/hosts -e x · grep -if /etc/hosts a · grep /etc/hosts --reg=x · rg /etc --files · cut -d/ /etc/hosts',
    );
    expect(read('grep -r /home/u/work/x', { cwd: '/srv/other' }).action).toBe('confirm');
  });

  it("ask about writing and system commands, after the bridge's own lists", () => {
    expectAll(all, 'confirm', `${WRITING} · rm x · kill 1`);
    expect(['mkdir x', 'cat x', 'python3'].map((line) => all(line).action)).toEqual(['allow', 'deny', 'deny']);
  });

  it('ask about a path outside allowed_paths, however it is written', () => {
    expectAll(
      read,
      'confirm',
      `cat /etc/hosts · cat ~/x · cat '~/x' · cat ../x · cat out/hosts · cat ../work-2/x · grep --file=/etc/x y · grep -f/etc/x y · ls ..`,
    );
    expect(read('ls -l', { cwd: '~' })).toMatchObject({ action: 'confirm', rule: 'allowed_paths' });
    expect(() => judging({ preset: 'read' })).toThrow('allowed_paths');
  });

  it('ask before git trusts a repository that the agent can write', () => {
    const cwd = '/srv/conure/workspace';
    expect(['git status', 'git -C repo status'].map((line) => read(line, { cwd }).action)).toEqual([
      'allow',
      'confirm',
    ]);
    expect(read('git status', { cwd: `${cwd}/repo/sub` }).action).toBe('confirm');
  });

  it('hold a read_only request to reading, whatever else the bridge allows', () => {
    expect(['ls', 'mkdir x', 'rm x'].map((line) => all(line, { read_only: true }).action)).toEqual([
      'allow',
      'deny',
      'deny',
    ]);
  });

  it('map paths before any check', () => {
    const mapped = judging({
      preset: 'read',
      ...paths,
      path_mappings: { '/app': '/home/u', '/app/w': '/home/u/work', 'C:\\w': '/home/u/work' },
    });
    expect(mapped(`grep --file=/app/w/a 'C:\\w\\src\\b'`, { cwd: '/app/w/src' })).toMatchObject({
      action: 'allow',
      cwd: '/home/u/work/src',
      steps: [{ words: ['grep', '--file=/home/u/work/a', '/home/u/work/src/b'] }],
    });
    expect(mapped('grep -r key /app').action).toBe('deny');
    expect(mapped('cat /apple').steps[0].words).toEqual(['cat', '/apple']);
  });
});

describe('command lines', () => {
  const settings = { allowed_commands: ['a', 'b'], rules: rules({ c: 'confirm' }) };
  const [single, chained] = [judging(settings), judging({ ...settings, allow_chaining: true })];

  it('take one command, unless chaining is on and every stage passes', () => {
    for (const line of ['a | b', 'a&&b', 'a || b', 'a; b', 'a\nb']) {
      expect([single(line).rule, chained(line).action]).toEqual(['allow_chaining', 'allow']);
    }
    expect(['a | c', 'c || x', 'a;x'].map((line) => chained(line).action)).toEqual(['confirm', 'deny', 'deny']);
  });

  it('refuse what only a shell could do, with the reason', () => {
    for (const [line, reason] of Object.entries({
      'a $(b)': 'Substitutions',
      'a "`b`"': 'Substitutions',
      'a "$HOME"': 'Substitutions',
      'a > f': 'Redirections',
      'a 2>&1': 'Redirections',
      'a <(b)': 'Redirections',
      'a &': 'operator &',
      'a "b': 'never closed',
      'a |': 'missing',
      '; a': 'missing',
      ' ': 'empty',
    })) {
      expect(chained(line)).toMatchObject({ action: 'deny', reason: expect.stringContaining(reason) });
    }
  });

  it('read quotes and escapes as a shell does', () => {
    const { stages } = parseLine(`a 'x|$y' "q\\"; \\$z\\n" b\\ c'd'"" '' "$5" \\\n *.ts x~ 鸟\r\n`);
    expect(stages).toEqual([{ joint: ';', words: ['a', 'x|$y', 'q"; $z\\n', 'b cd', '', '$5', '*.ts', 'x~', '鸟'] }]);
  });

  it('are shown in a form that reads back as exactly what would run', () => {
    const word = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...`'"\\ ~$;|&\n\ra`) }));
    const stage = fc.record({
      joint: fc.constantFrom('|', '&&', '||', ';'),
      words: fc.array(word, { minLength: 1, maxLength: 4 }),
    });
    fc.assert(
      fc.property(fc.array(stage, { minLength: 1, maxLength: 3 }), ([first, ...rest]) => {
        const stages = [{ ...first, joint: ';' }, ...rest];
        expect(parseLine(formatStages(stages), '/home/u')).toEqual({ stages });
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});
