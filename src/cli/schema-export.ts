import { exportFormat, type Language } from '../schema/export/export.ts';
import { findFormat } from '../schema/registry.ts';

/** `reference` is `NAME` or `NAME@VERSION`. */
export function exportSchema(reference: string, options: { as: Language }): void {
  const [, name = reference, version] = /^(.+)@(\d+)$/.exec(reference) ?? [];
  process.stdout.write(exportFormat(findFormat(name), options.as, version === undefined ? undefined : Number(version)));
}
