// Stands in for the `claude` program. It is as strict about its arguments, and the prompt's first word picks what it does.
const { appendFileSync, existsSync, mkdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { parseArgs } = require('node:util');

const home = join(__dirname, '..');
const emit = (event) => console.log(JSON.stringify(event));
function fail(message) {
  console.error(message);
  process.exit(1);
}

const args = process.argv.slice(2);
if (args.includes('--version')) {
  if (existsSync(join(home, 'stall'))) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  console.log('9.9.9 (stand-in)');
  process.exit(0);
}
const [flag, valued] = [{ type: 'boolean' }, { type: 'string' }];
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    print: { ...flag, short: 'p' },
    verbose: flag,
    'include-partial-messages': flag,
    'output-format': valued,
    'permission-mode': valued,
    resume: valued,
    model: valued,
    effort: valued,
  },
});
if (['doctor', 'update', 'mcp'].includes(positionals[0])) fail('ran a subcommand');
if (!values.print || !values.verbose || values['output-format'] !== 'stream-json') fail('not in streaming print mode');

const prompt = (positionals[0] ?? readFileSync(0, 'utf8')).trim();
const cwd = process.cwd();
const session_id = values.resume ?? require('node:crypto').randomUUID();
const folder = join(home, 'projects', cwd.replace(/[^A-Za-z0-9]/g, '-'));
const transcript = join(folder, `${session_id}.jsonl`);
if (values.resume && !existsSync(transcript)) fail(`No conversation found with session ID: ${session_id}`);
mkdirSync(folder, { recursive: true });
appendFileSync(transcript, `${JSON.stringify({ type: 'user', cwd, message: { content: prompt } })}\n`);
const call = { ...values, prompt, cwd, session_id, viaStdin: positionals.length === 0, pid: process.pid };
if (prompt === 'stubborn') process.on('SIGTERM', () => {});
appendFileSync(join(home, 'calls'), `${JSON.stringify(call)}\n`);

const message = (type, block) => emit({ type, session_id, message: { content: [block] } });
function finish(text, more) {
  message('assistant', { type: 'text', text });
  emit({
    type: 'result',
    subtype: 'success',
    is_error: false,
    result: text,
    session_id,
    total_cost_usd: 0.25,
    ...more,
  });
}

emit({ type: 'system', subtype: 'init', session_id });
if (prompt === 'hold' || prompt === 'stubborn') {
  const delta = { type: 'text_delta', text: 'Working on it' };
  emit({ type: 'stream_event', session_id, event: { type: 'content_block_delta', delta } });
  const timer = setInterval(() => {
    if (!existsSync(join(home, 'go'))) return;
    clearInterval(timer);
    finish('Working on it, and done');
  }, 10);
} else if (prompt === 'tidy') {
  const input = { command: 'rm -r build' };
  message('assistant', { type: 'tool_use', id: 't1', name: 'Bash', input });
  message('user', {
    type: 'tool_result',
    tool_use_id: 't1',
    is_error: true,
    content: 'This command requires approval',
  });
  finish('I could not.', { permission_denials: [{ tool_name: 'Bash', tool_use_id: 't1', tool_input: input }] });
} else if (prompt === 'logged out') {
  finish('Not logged in', { is_error: true });
  process.exitCode = 1;
} else {
  finish(`claude: ${prompt}`);
}
