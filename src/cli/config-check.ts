import { createModels } from '../agent/models/index.ts';
import { MissingKey } from '../agent/models/providers.ts';
import type { LoadedConfig } from '../config/config.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { createRuntime } from '../runtime.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

/** A missing key is only a warning, as the same file may serve a gateway on a machine that has no key. */
function whyNoModel(loaded: LoadedConfig): string[] {
  try {
    createModels(createRuntime(loaded));
    return [];
  } catch (error) {
    if (error instanceof MissingKey) return [`The assistant would not start: ${error.message}`];
    throw error;
  }
}

export function checkConfig(options: CommonOptions): void {
  const file = findConfigFile(options.config);
  try {
    const loaded = loadConfig(file);
    const warnings = [...loaded.warnings, ...whyNoModel(loaded)];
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
