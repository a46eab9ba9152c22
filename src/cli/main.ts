#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { UserError } from '../util/errors.ts';

// Only names and flags are declared here. Each command's code is loaded when it is called, so `--help` stays quick.
const program = new Command('conure')
  .description('A self-hosted AI assistant that you can leave running.')
  .option('-c, --config <file>', 'config file (default: $CONURE_CONFIG, else ./config.yaml)')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Run with --help to see the usage.')
  .exitOverride();

// Running the assistant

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

// Setting up

// Config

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

// Formats

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
  if (!(error instanceof UserError)) throw error;
  console.error(error.message);
  process.exit(error.exitCode);
}
