import { stringify } from 'yaml';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { maskConfig } from '../config/mask.ts';
import type { CommonOptions } from './options.ts';

export function showConfig(options: CommonOptions): void {
  const loaded = loadConfig(findConfigFile(options.config));
  for (const warning of loaded.warnings) console.error(`Warning: ${warning}`);
  const masked = maskConfig(loaded);
  console.log(options.json ? JSON.stringify(masked, null, 2) : stringify(masked, { lineWidth: 0 }).trimEnd());
}
