import { UserError } from '../../util/errors.ts';
import { oneLine, shorten } from '../../util/text.ts';
import { type Frontmatter, parseFlow, splitFrontmatter } from './frontmatter.ts';
import type { Requirements } from './requirements.ts';

export interface Skill {
  name: string;
  description: string;
  body: string;
  requires: Requirements;
  /** Whether the model is told of it. */
  forModel: boolean;
  /** Whether it can be called as a chat command. */
  forUser: boolean;
  /** Departures from the format that do not keep it from working. */
  warnings: string[];
}

const MAX_NAME_LENGTH = 64;
const MAX_DESCRIPTION_LENGTH = 1024;

/** OpenClaw's block in `metadata`, under each name that it has had. */
const VENDORS = ['openclaw', 'clawdbot', 'clawdis', 'moltbot'];

export function isValidName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && /^[a-z0-9]+(-[a-z0-9]+)*$/.test(name);
}

/** Names that differ only in case or punctuation are one name: Telegram's commands cannot hold a hyphen. */
export function slugOf(name: string): string {
  return name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, '-')
    .replace(/^-|-$/g, '');
}

/** Agent Skills allows only strings in `metadata`, so a map may come as JSON in a string. */
function asMap(value: unknown): Record<string, unknown> {
  if (typeof value === 'string' && value.trimStart().startsWith('{')) return asMap(parseFlow(value));
  return typeof value === 'object' && value !== null ? { ...value } : {};
}

function asNames(value: unknown, key: string): string[] {
  const items = Array.isArray(value) ? value : [value ?? ''];
  if (items.some((item) => typeof item !== 'string')) throw new UserError(`${key} must be a name or a list of names`);
  return items.flatMap((item) => item.split(/[\s,]+/)).filter((name) => !['', 'null', '~'].includes(name));
}

function asFlag(value: unknown, otherwise: boolean): boolean {
  const word = String(value).toLowerCase();
  return otherwise ? !/^(false|no|off|0)\b/.test(word) : /^(true|yes|on|1)\b/.test(word);
}

/** A requirement that cannot be read is an error, never a requirement that is dropped. */
function readRequirements(header: Frontmatter): Requirements {
  const source = header.text('metadata');
  const metadata = VENDORS.some((vendor) => source.includes(vendor)) ? asMap(header.data('metadata')) : {};
  const block = asMap(VENDORS.map((vendor) => metadata[vendor]).find((value) => value !== undefined));
  const requires = asMap(block.requires);
  const listed = (key: string): string[] => asNames(requires[key], `requires.${key}`);
  const own = (key: string): string[] => asNames(header.data(key), key);
  return {
    bridges: own('requires_bridge'),
    env: [...new Set([...own('requires_env'), ...listed('env')])],
    bins: listed('bins'),
    anyBins: listed('anyBins'),
    config: listed('config'),
    os: asNames(block.os, 'os'),
    always: asFlag(block.always, false),
  };
}

/** Throws an error that says what to mend, where the text cannot serve as a skill. */
export function parseSkill(text: string, folderName: string): Skill {
  const header = splitFrontmatter(text);
  const name = shorten(oneLine(header.text('name').replace(/\s#.*/, '')) || oneLine(folderName), 2 * MAX_NAME_LENGTH);
  const description = oneLine(header.text('description'));
  if (!description) throw new UserError('its header has no description; add one that says when to use the skill');

  const warnings: string[] = [];
  if (!isValidName(name)) warnings.push(`its name should be up to ${MAX_NAME_LENGTH} of a-z, 0-9 and single hyphens`);
  else if (name !== folderName) warnings.push("its name differs from its folder's");
  if (description.length > MAX_DESCRIPTION_LENGTH)
    warnings.push(`its description is cut at ${MAX_DESCRIPTION_LENGTH} characters`);
  return {
    name,
    description: shorten(description, MAX_DESCRIPTION_LENGTH),
    body: header.body,
    requires: readRequirements(header),
    forModel: !asFlag(header.text('disable_model_invocation'), false),
    forUser: asFlag(header.text('user_invocable'), true),
    warnings,
  };
}
