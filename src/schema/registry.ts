import { UserError } from '../util/errors.ts';
import type { Format } from './format.ts';
import { auditFormat } from './formats/audit.ts';
import { configFormat } from './formats/config.ts';
import { grantFormat } from './formats/grant.ts';
import { messageFormat } from './formats/message.ts';
import { sessionLineFormat } from './formats/session-line.ts';
import { taskFormat } from './formats/task.ts';

export const FORMATS: readonly Format<unknown>[] = [
  configFormat,
  messageFormat,
  sessionLineFormat,
  auditFormat,
  taskFormat,
  grantFormat,
];

/** The logs that people feed to data pipelines, which can also be exported as Avro and Protobuf. */
export const PIPELINE_FORMATS: readonly Format<unknown>[] = [sessionLineFormat, auditFormat];

export function findFormat(name: string): Format<unknown> {
  const format = FORMATS.find((candidate) => candidate.name === name);
  if (format) return format;
  throw new UserError(`"${name}" is no format. Name one of: ${FORMATS.map((known) => known.name).join(', ')}.`, 2);
}
