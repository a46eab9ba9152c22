import { findConfigFile, loadConfig } from '../config/load.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

export function checkConfig(options: CommonOptions): void {
  const file = findConfigFile(options.config);
  try {
    const { warnings } = loadConfig(file);
    if (options.json) console.log(JSON.stringify({ file, valid: true, warnings }, null, 2));
    else {
      for (const warning of warnings) console.error(`Warning: ${warning}`);
      console.log(`${file} is valid${warnings.length > 0 ? `, with ${plural(warnings.length, 'warning')}` : ''}.`);
    }
  } catch (error) {
    if (options.json && error instanceof UserError) {
      console.log(JSON.stringify({ file, valid: false, error: messageOf(error) }, null, 2));
    }
    throw error;
  }
}
