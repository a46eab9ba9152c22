import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { UserError } from '../util/errors.ts';

// Only names and flags are declared here. Each command's code is loaded when it is called, so `--help` stays quick.
const program = new Command('conure')
  .description('A self-hosted AI assistant that you can leave running.')
  .version(JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version)
  .option('-c, --config <file>', 'config file (default: $CONURE_CONFIG, else ./config.yaml)')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Run with --help to see the usage.')
  .exitOverride();

// Running the assistant
program
  .command('start')
  .description('serve Telegram, or chat here when there is no bot token')
  .action(async (_, command) => (await import('./start.ts')).start(command.optsWithGlobals()));
program
  .command('chat')
  .description('chat in the terminal; piped lines are answered one by one')
  .action(async (_, command) => (await import('./start.ts')).start(command.optsWithGlobals(), true));

// The gateway
const gateway = program
  .command('gateway')
  .description('serve host commands over HTTP, under the policy of gateway.bridges')
  .action(async (_, command) => (await import('./gateway.ts')).runGateway(command.optsWithGlobals()));
gateway
  .command('explain <bridge> <command...>')
  .description('print what the gateway would do with a command, and by which rule')
  .usage('[options] <bridge> -- <command...>')
  .option('--cwd <folder>', 'the folder that it would start in')
  .option('--json', 'print JSON')
  .action(async (bridge, words, _, command) =>
    (await import('./gateway-explain.ts')).explain(bridge, words, command.optsWithGlobals()),
  );
program
  .command('mcp')
  .description('serve the same commands, and files, to an MCP client on standard input and output')
  .action(async (_, command) => (await import('./mcp.ts')).runMcp(command.optsWithGlobals()));

// Setting up
program
  .command('init')
  .description('write the config, .env and the workspace; nothing is overwritten')
  .option('--provider <name>', 'anthropic, openai, google-genai, openrouter, groq, ollama or vllm')
  .option('--model <name>', "default: the provider's usual one")
  .option('--api-key <key>', "default: the provider's variable, such as $ANTHROPIC_API_KEY")
  .option('--base-url <url>', "the provider's address, if it is not the usual one")
  .option('--telegram-token <token>', 'the bot token from @BotFather')
  .option('--api-root <url>', 'a self-hosted Bot API server')
  .option('--timezone <zone>', "such as Europe/Berlin (default: the machine's)")
  .option('--no-check', 'do not try the key and the token')
  .option('-y, --yes', 'ask nothing, as when there is no terminal')
  .action(async (_, command) => (await import('./init.ts')).init(command.optsWithGlobals()));
program
  .command('doctor')
  .description('check everything that Conure needs, and say how to fix what fails')
  .option('--json', 'print JSON')
  .action(async (_, command) => (await import('./doctor.ts')).doctor(command.optsWithGlobals()));
program
  .command('import')
  .description('move in from another assistant')
  .command('ciana <dir>')
  .description("copy in a CianaParrot folder's config, workspace, skills, tasks and conversations")
  .option('--json', 'print JSON')
  .action(async (dir, _, command) => (await import('./import.ts')).importCiana(dir, command.optsWithGlobals()));

// Config
const config = program.command('config').description('check, show or upgrade the config');
config
  .command('check')
  .description('list every problem and warning')
  .option('--json', 'print JSON')
  .action(async (_, command: Command) => (await import('./config-check.ts')).checkConfig(command.optsWithGlobals()));
config
  .command('show')
  .description('print the settings in force, with secrets masked')
  .option('--json', 'print JSON')
  .action(async (_, command: Command) => (await import('./config-show.ts')).showConfig(command.optsWithGlobals()));
config
  .command('migrate')
  .description('upgrade the file to the newest version, keeping comments and a backup')
  .option('--dry-run', 'only show the changes')
  .action(async (_, command: Command) =>
    (await import('./config-migrate.ts')).migrateConfig(command.optsWithGlobals()),
  );

// Skills
const skills = program.command('skills').description('list, add and create skills');
skills
  .command('list')
  .description('show each skill, and why any cannot be used')
  .option('--json', 'print JSON')
  .action(async (_, command) => (await import('./skills-list.ts')).listSkills(command.optsWithGlobals()));
skills
  .command('add <source>')
  .description('copy in the skills of a folder or git repository')
  .option('--only <names...>', 'take only these skills')
  .option('--force', 'replace skills that are there already')
  .action(async (source, _, command) => (await import('./skills-add.ts')).addSkills(source, command.optsWithGlobals()));
skills
  .command('new <name>')
  .description('create a skill to fill in')
  .action(async (name, _, command) => (await import('./skills-new.ts')).newSkill(name, command.optsWithGlobals()));

// Sessions and data
program
  .command('store')
  .description('work with the database')
  .command('move')
  .description('copy the SQLite store into the empty PostgreSQL database at store.url')
  .option('--json', 'print JSON')
  .action(async (_, command) => (await import('./store-move.ts')).moveStore(command.optsWithGlobals()));
const sessions = program.command('sessions').description('list, show and export conversations');
sessions
  .command('list')
  .description('list the threads, the last used first')
  .option('--json', 'print JSON')
  .action(async (_, command) => (await import('./sessions.ts')).listSessions(command.optsWithGlobals()));
sessions
  .command('show <thread>')
  .description('print a thread')
  .option('--json', 'print JSON')
  .action(async (thread, _, command) => (await import('./sessions.ts')).showSession(thread, command.optsWithGlobals()));
sessions
  .command('export [threads...]')
  .description('print these threads, or all, as JSON lines')
  .option('--markdown', 'print Markdown instead')
  .action(async (threads, _, command) =>
    (await import('./sessions.ts')).exportSessions(threads, command.optsWithGlobals()),
  );
program
  .command('backup <file>')
  .description('save the data and the workspace as a .tar.gz, also while Conure runs')
  .action(async (file, _, command) => (await import('./backup.ts')).backup(file, command.optsWithGlobals()));
program
  .command('restore <file>')
  .description('bring back a backup, keeping what it replaces')
  .action(async (file, _, command) => (await import('./restore.ts')).restore(file, command.optsWithGlobals()));

// Formats
const schema = program.command('schema').description('work with the versioned formats of stored data');
schema
  .command('list')
  .description('list the formats and their versions')
  .option('--json', 'print JSON')
  .action(async (options) => (await import('./schema-list.ts')).listFormats(options));
schema
  .command('diff')
  .description('list the fields that differ, and say how compatible the change is')
  .argument('<from>', 'FORMAT@VERSION or a JSON Schema file; a FORMAT alone compares its last two versions')
  .argument('[to]', 'FORMAT, FORMAT@VERSION or a JSON Schema file')
  .option('--json', 'print JSON instead of Markdown')
  .action(async (from, to, options) => (await import('./schema-diff.ts')).diffFormats(from, to, options));
schema
  .command('export')
  .description("print a format's schema")
  .argument('<format>', 'FORMAT or FORMAT@VERSION')
  .option('--as <language>', 'json-schema, typescript, avro or protobuf', 'json-schema')
  .action(async (format, options) => (await import('./schema-export.ts')).exportSchema(format, options));
schema
  .command('validate <format> <file>')
  .description('check a file of JSON lines, or a config file')
  .option('--json', 'print JSON')
  .action(async (format, file, options) =>
    (await import('./schema-records.ts')).validateRecords(format, file, options),
  );
schema
  .command('migrate <format> <file>')
  .description('take a file to another version, keeping a backup and any bad records')
  .option('--to <version>', 'default: the newest')
  .option('--out <file>', 'write here instead of in place')
  .option('--dry-run', 'only count')
  .option('--json', 'print JSON')
  .action(async (format, file, options) => (await import('./schema-records.ts')).migrateRecords(format, file, options));

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
  if (!(error instanceof UserError)) throw error;
  console.error(error.message);
  process.exit(error.exitCode);
});
