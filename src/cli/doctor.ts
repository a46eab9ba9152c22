import { findConfigFile, loadConfig } from '../config/load.ts';
import { createRuntime } from '../runtime.ts';
import type { Check } from '../setup/checks.ts';
import { examine } from '../setup/doctor.ts';
import { UserError } from '../util/errors.ts';
import { plural, revealHidden } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

function describe({ name, status, detail, fix }: Check): string {
  const lines = [`${status.toUpperCase().padEnd(4)}  ${name}: ${detail}`, ...(fix ? [`      Fix: ${fix}`] : [])];
  return revealHidden(lines.join('\n'));
}

export async function doctor(options: CommonOptions): Promise<void> {
  let checks: Check[];
  let exitCode = 1;
  try {
    checks = await examine(createRuntime(loadConfig(findConfigFile(options.config))));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    checks = [
      { name: 'config', status: 'fail', detail: error.message, fix: 'Mend that, then run `conure doctor` again.' },
    ];
    exitCode = error.exitCode;
  }
  const failures = checks.filter(({ status }) => status === 'fail').length;
  const verdict = failures > 0 ? `${plural(failures, 'check')} failed.` : 'Conure is ready.';
  console.log(options.json ? JSON.stringify(checks, null, 2) : [...checks.map(describe), '', verdict].join('\n'));
  if (failures > 0) process.exitCode = exitCode;
}
