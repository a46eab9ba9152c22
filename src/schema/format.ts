import { z } from 'zod';
import { messageOf, UserError } from '../util/errors.ts';

export interface FormatVersion {
  readonly schema: z.ZodType;
  /** From the version before. Absent when this version only adds to it. */
  readonly up?: (previous: never) => object;
  /** To the version before. */
  readonly down?: (current: never) => object;
}

interface FormatOptions {
  /** The field that holds a record's version. Default: `v`. */
  readonly key?: string;
  /** Whether a record without that field is version 1, as in files from before there were versions. */
  readonly firstIsUnmarked?: boolean;
}

/** A record without its version, which the format sets. */
type Body<Shape> = Shape extends unknown ? Omit<Shape, 'v' | 'version'> : never;

interface Steps<Previous, Next extends z.ZodType> {
  up(previous: Previous): Body<z.input<Next>>;
  down?(current: z.output<Next>): Body<Previous>;
}

/** `up` may be left out only when every old record already fits the new version. */
type StepsFor<Previous, Next extends z.ZodType> = [Body<Previous>] extends [Body<z.input<Next>>]
  ? [steps?: Partial<Steps<Previous, Next>>]
  : [steps: Steps<Previous, Next>];

/** A named shape of stored data, with every version that was ever released. `Shapes[N]` is the type of version N. */
export interface Format<Latest, Shapes extends unknown[] = unknown[]> {
  readonly name: string;
  /** The newest version, which is the one that is written. */
  readonly version: number;
  readonly key: string;
  /** Version 1 first. */
  readonly versions: readonly FormatVersion[];
  /** Reads a record of any known version as the newest. Throws a UserError that says what is wrong. */
  parse(record: unknown): Latest;
  /** Takes a record up or down to version `to`, validating it after every step. Throws as `parse` does. */
  migrate<To extends number>(record: unknown, to: To): Shapes[To];
  /** A field of another format that holds a record of this one, which is taken to `version` along with its holder. */
  nested<Version extends number>(version: Version): z.ZodType<Shapes[Version]>;
}

export interface FormatBuilder<Latest, Shapes extends unknown[]> extends Format<Latest, Shapes> {
  /** The same format with one more version. */
  next<Next extends z.ZodType>(
    schema: Next,
    ...steps: StepsFor<Latest, Next>
  ): FormatBuilder<z.output<Next>, [...Shapes, z.output<Next>]>;
}

export function versionAt(format: Format<unknown>, version: number): FormatVersion {
  const found = format.versions[version - 1];
  if (found) return found;
  throw new UserError(`${format.name} has no version ${version}; its newest is ${format.version}.`, 2);
}

function versionOf(format: Format<unknown>, record: unknown, { firstIsUnmarked }: FormatOptions): number {
  const { name, key, version: newest } = format;
  if (typeof record !== 'object' || record === null || Array.isArray(record)) {
    throw new UserError(`Not a ${name} record: expected an object.`);
  }
  const version = (record as Record<string, unknown>)[key] ?? (firstIsUnmarked ? 1 : undefined);
  if (typeof version !== 'number' || !Number.isInteger(version) || version < 1) {
    throw new UserError(`Not a ${name} record: "${key}" must hold its version, a whole number from 1.`);
  }
  if (version <= newest) return version;
  throw new UserError(
    `This ${name} record is version ${version}, and this Conure reads up to ${newest}. Upgrade Conure.`,
  );
}

function validate(format: Format<unknown>, body: unknown, version: number, context = ''): unknown {
  const result = versionAt(format, version).schema.safeParse({ ...(body as object), [format.key]: version });
  if (result.success) return result.data;
  const issues = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => `${path.join('.') || 'record'}: ${message}`);
  throw new UserError(`Not a valid ${format.name} record of version ${version}${context}: ${issues.join('; ')}`);
}

function takeStep(format: Format<unknown>, record: unknown, from: number, to: number): unknown {
  const { up, down } = versionAt(format, Math.max(from, to));
  if (to < from && up && !down) throw new UserError(`${format.name} has no step down from version ${from} to ${to}.`);
  const step = to > from ? up : down;
  let body: unknown;
  try {
    body = step ? step(record as never) : record;
  } catch (error) {
    throw new UserError(`The step of ${format.name} from version ${from} to ${to} failed: ${messageOf(error)}`);
  }
  return validate(format, body, to, ` after the step from ${from}`);
}

/** Whether the version field of an object, or of each object in a union, admits `version`. */
function declares(schema: z.core.$ZodType, key: string, version: number): boolean {
  if (schema instanceof z.ZodUnion) return schema.options.every((option) => declares(option, key, version));
  return schema instanceof z.ZodObject && key in schema.shape && z.safeParse(schema.shape[key], version).success;
}

function build(
  name: string,
  versions: readonly FormatVersion[],
  options: FormatOptions,
): FormatBuilder<unknown, unknown[]> {
  const { key = 'v' } = options;
  const format: Format<unknown> = {
    name,
    key,
    versions,
    version: versions.length,
    parse: (record: unknown): unknown => format.migrate(record, format.version),
    migrate(record: unknown, to: number): unknown {
      versionAt(format, to);
      let at = versionOf(format, record, options);
      let current = validate(format, record, at);
      for (const direction = Math.sign(to - at); at !== to; at += direction) {
        current = takeStep(format, current, at, at + direction);
      }
      return current;
    },
    nested(version: number): z.ZodType {
      const migrate = (record: unknown, context: z.RefinementCtx): unknown => {
        try {
          return format.migrate(record, version);
        } catch (error) {
          context.addIssue({ code: 'custom', message: messageOf(error) });
          return z.NEVER;
        }
      };
      // The comment tells a diff that this part has steps of its own.
      return z.preprocess(migrate, versionAt(format, version).schema).meta({ $comment: `${name}@${version}` });
    },
  };
  const next = (schema: z.ZodType, steps?: Omit<FormatVersion, 'schema'>): unknown => {
    const version = format.version + 1;
    if (declares(schema, key, version)) return build(name, [...versions, { schema, ...steps }], options);
    throw new Error(
      `${name} is missing the step to version ${version}: its next schema needs ${key}: z.literal(${version}).`,
    );
  };
  return { ...format, next } as FormatBuilder<unknown, unknown[]>;
}

/** Starts a format at version 1. Records carry their version in `v`. */
export function defineFormat<Schema extends z.ZodType>(
  name: string,
  schema: Schema,
  options: FormatOptions = {},
): FormatBuilder<z.output<Schema>, [never, z.output<Schema>]> {
  return build(name, [{ schema }], options) as FormatBuilder<z.output<Schema>, [never, z.output<Schema>]>;
}
