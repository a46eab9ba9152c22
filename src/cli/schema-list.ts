import { languagesOf } from '../schema/export/export.ts';
import { versionAt } from '../schema/format.ts';
import { FORMATS } from '../schema/registry.ts';
import type { CommonOptions } from './options.ts';

export function listFormats({ json }: CommonOptions): void {
  const formats = FORMATS.map((format) => ({
    name: format.name,
    version: format.version,
    description: versionAt(format, format.version).schema.description,
    exports: languagesOf(format),
  }));
  const lines = formats.map(({ name, version, description }) => `${name.padEnd(14)}version ${version}  ${description}`);
  console.log(json ? JSON.stringify(formats, null, 2) : lines.join('\n'));
}
