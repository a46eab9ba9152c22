import { shorten } from '../../util/text.ts';
import { byName, type SkillStatus, type UsableSkill } from './library.ts';

const HEADING = 'Skills (when one fits the request, call read_skill first):';
const SHORT_DESCRIPTION = 160;
const MAX_MATCHES = 15;

type Listed = Pick<UsableSkill, 'name' | 'description' | 'changedAt'>;

function lineFor({ name, description }: Listed, maxLength = Infinity): string {
  return `- ${name}: ${shorten(description, maxLength)}`;
}

/** Names and descriptions in at most `maxBytes`: whole, else shortened, else those of the newest skills. */
export function renderCatalogue(skills: readonly Listed[], maxBytes: number): string {
  if (skills.length === 0) return '';
  const render = (shown: readonly Listed[], maxLength: number): string =>
    [HEADING, ...shown.toSorted(byName).map((skill) => lineFor(skill, maxLength))].join('\n');
  for (const maxLength of [Infinity, SHORT_DESCRIPTION]) {
    const all = render(skills, maxLength);
    if (Buffer.byteLength(all) <= maxBytes) return all;
  }

  const more = (count: number): string => `\n${count} more are not listed. Search them with read_skill's query.`;
  let room = maxBytes - Buffer.byteLength(HEADING + more(skills.length));
  const newest = skills
    .toSorted((a, b) => b.changedAt - a.changedAt || byName(a, b))
    .filter((skill) => {
      room -= Buffer.byteLength(lineFor(skill, SHORT_DESCRIPTION)) + 1;
      return room >= 0;
    });
  return render(newest, SHORT_DESCRIPTION) + more(skills.length - newest.length);
}

function fold(text: string): string {
  return text
    .normalize('NFKD')
    .replace(/[\u0300-\u036f]/g, '')
    .toLowerCase();
}

/** Parts to look for: words less a plural s, and pairs of characters in scripts that are written without spaces. */
function termsOf(query: string): Set<string> {
  const words = fold(query).match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return new Set(
    words.flatMap((word) => {
      if (!/[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]/u.test(word)) return word.replace(/(?<=...)s$/, '');
      return [word, ...[...word.matchAll(/(?=(..))/gu)].map(([, pair = '']) => pair)];
    }),
  );
}

/** The best matches, a line each. Rare words and long ones count for most, and more so in a name. */
export function searchSkills(skills: readonly Listed[], query: string): string[] {
  const rows = skills.map((skill) => ({ skill, name: fold(skill.name), text: fold(lineFor(skill)), score: 0 }));
  for (const term of termsOf(query)) {
    const hits = rows.filter(({ text }) => text.includes(term));
    const weight = Math.log(1 + rows.length / hits.length) * Math.log(1 + term.length);
    for (const row of hits) row.score += row.name.includes(term) ? 1.3 * weight : weight;
  }
  return rows
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score || byName(a, b))
    .slice(0, MAX_MATCHES)
    .map(({ skill }) => lineFor(skill));
}

/** A skill for a person to read: what it does, or its file and why it cannot be used. */
export function describeStatus({ name, description, reason, file, warnings = [] }: SkillStatus): string {
  const first = reason ? `✗ ${name}: ${reason} [${file}]` : `✓ ${name}: ${shorten(description, SHORT_DESCRIPTION)}`;
  return [first, ...warnings.map((warning) => `    Note: ${warning} [${file}]`)].join('\n');
}
