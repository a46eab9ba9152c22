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

// Setting up

// Config

// Skills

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
