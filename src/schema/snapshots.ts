import { type Change, diffSchemas } from './diff.ts';
import type { Format } from './format.ts';
import { type JsonSchema, jsonSchemaOf, mapSchemas } from './json-schema.ts';

/** A version's shape, without the descriptions, which may change freely. */
export function snapshotOf(format: Format<unknown>, version: number): JsonSchema {
  return mapSchemas(jsonSchemaOf(format, version), ({ description: _description, ...node }) => node);
}

/** Changes that would refuse an old record, or silently lose a part of it. */
function harmful(before: JsonSchema, after: JsonSchema): string {
  const isHarmful = ({ backward, kind }: Change): boolean => !backward || kind === 'removed';
  const changes = diffSchemas(before, after).filter(isHarmful);
  return changes.map(({ path, kind, detail }) => `\n  ${path} ${kind}: ${detail}`).join('');
}

/** What a format breaks of the promise that its committed snapshots, version 1 first, have made. */
export function brokenPromises(format: Format<unknown>, committed: readonly JsonSchema[]): string[] {
  return committed.flatMap((snapshot, index) => {
    const label = `${format.name}@${index + 1}`;
    if (index >= format.version) return `${label} has a snapshot but is no longer defined.`;
    const harm = harmful(snapshot, snapshotOf(format, index + 1));
    return harm ? `${label} changed incompatibly. Add a new version and a step instead:${harm}` : [];
  });
}

/** Versions that have no step though they do more than add. Types cannot see a tighter bound or a dropped field. */
export function missingSteps(format: Format<unknown>): string[] {
  return format.versions.flatMap(({ up }, index) => {
    const harm = index === 0 || up ? '' : harmful(snapshotOf(format, index), snapshotOf(format, index + 1));
    return harm ? `${format.name}@${index + 1} needs a step up from version ${index}:${harm}` : [];
  });
}
