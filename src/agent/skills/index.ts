import { z } from 'zod';
import type { ChatCommand, Feature, Origin } from '../../feature.ts';
import type { Runtime } from '../../runtime.ts';
import { UserError } from '../../util/errors.ts';
import { plural, shorten } from '../../util/text.ts';
import { defineTool, type Tool } from '../tools/tool.ts';
import { describeStatus, renderCatalogue, searchSkills } from './catalogue.ts';
import { instructionsOf } from './instructions.ts';
import { createLibrary, type Shelf, type SkillStatus, type UsableSkill } from './library.ts';
import { slugOf } from './skill.ts';

interface SkillsFeature extends Feature {
  /** Every skill that was found, usable or not, by name. */
  list(): readonly SkillStatus[];
  /** The variables that `skills.env` lists and an available skill requires. */
  sandboxEnv(): Record<string, string>;
}

const MAX_SHOWN_IN_CHAT = 60;

function offered(shelf: Shelf): UsableSkill[] {
  return [...shelf.usable.values()].filter((skill) => skill.forModel);
}

/** Throws where a skill of that name exists but cannot be used, so that whoever asked learns why. */
function find(shelf: Shelf, name: string): UsableSkill | undefined {
  const slug = slugOf(name);
  const skill = shelf.usable.get(slug);
  const hidden = skill ? undefined : shelf.statuses.find((status) => slugOf(status.name) === slug);
  if (hidden) throw new UserError(`The skill ${hidden.name} (${hidden.file}) cannot be used: ${hidden.reason}.`);
  return skill;
}

function createReadSkill(current: () => Shelf, maxBytes: number): Tool {
  return defineTool({
    name: 'read_skill',
    description: "Get a skill's instructions by name, or list or search skills.",
    args: { name: z.string().max(500).optional(), query: z.string().max(500).optional() },
    readOnly: true,
    instructions: true,
    async run({ name, query }) {
      const shelf = current();
      const skill = name ? find(shelf, name) : undefined;
      if (skill?.forModel) return instructionsOf(skill);
      if (skill) throw new UserError(`Only the owner can start ${skill.name}, with /skill ${slugOf(skill.name)}.`);
      const wanted = name || query?.trim();
      if (!wanted) return renderCatalogue(offered(shelf), maxBytes) || 'There are no skills yet.';
      const matches = searchSkills(offered(shelf), wanted).join('\n');
      if (name) throw new UserError(`There is no skill named ${name}.${matches && ` Similar:\n${matches}`}`);
      return matches || 'No skill matches. Try other words.';
    },
  });
}

function createSkillsCommand(current: () => Shelf): ChatCommand {
  return {
    name: 'skills',
    description: 'List skills, and why any cannot be used',
    async run(args) {
      const word = args.trim().toLowerCase();
      const { statuses } = current();
      if (statuses.length === 0)
        return "There are no skills yet. Put a folder with a SKILL.md in the workspace's skills folder.";
      const chosen = statuses.filter(({ name, description }) => `${name} ${description}`.toLowerCase().includes(word));
      if (chosen.length === 0) return 'No skill matches. /skills alone lists them all.';
      // Those that need mending come first, so that a long list never hides them.
      const lines = chosen.toSorted((a, b) => Number(a.available) - Number(b.available)).map(describeStatus);
      const rest = lines.splice(MAX_SHOWN_IN_CHAT).length;
      const more = rest > 0 ? [`… and ${plural(rest, 'other')}. /skills WORD searches them.`] : [];
      return [...lines, ...more, '', 'Call one with /skill NAME and your request.'].join('\n');
    },
  };
}

/** `/name request`, or `/skill name request`, which also reaches a skill that shares its name with a command. */
function expand(shelf: Shelf, command: string, args: string): string | undefined {
  const [, name = '', request = ''] =
    command === 'skill' ? (/^(\S*)\s*(.*)$/s.exec(args.trim()) ?? []) : ['', command, args.trim()];
  const skill = find(shelf, name);
  if (skill?.forUser) return `Follow this skill.\n\n${instructionsOf(skill)}${request && `\n\nMy request: ${request}`}`;
  if (command !== 'skill') return undefined;
  if (skill) throw new UserError(`${skill.name} is not meant to be called as a command.`);
  const problem = name ? `There is no skill named ${shorten(name, 64)}.` : 'Name a skill, as in /skill weather Oslo.';
  throw new UserError(`${problem} /skills lists them.`);
}

export function createSkillsFeature(runtime: Runtime): SkillsFeature {
  const { enabled, env: allowed, max_catalogue_bytes: maxBytes } = runtime.config.skills;
  if (!enabled) return { list: () => [], sandboxEnv: () => ({}) };

  const current = createLibrary(runtime);
  const tools = [createReadSkill(current, maxBytes)];
  let catalogue: { shelf: Shelf; text: string } | undefined;

  return {
    tools: () => tools,
    commands: [createSkillsCommand(current)],
    list: () => current().statuses,
    prompt(origin: Origin): string {
      if (origin.role !== 'owner') return '';
      const shelf = current();
      if (catalogue?.shelf !== shelf) catalogue = { shelf, text: renderCatalogue(offered(shelf), maxBytes) };
      return catalogue.text;
    },
    expandCommand: async (name, args, origin) => (origin.role === 'owner' ? expand(current(), name, args) : undefined),
    sandboxEnv(): Record<string, string> {
      const required = [...current().usable.values()].flatMap((skill) => skill.requires.env);
      const given = allowed.filter((name) => required.includes(name) && runtime.env[name]);
      return Object.fromEntries(given.map((name) => [name, runtime.env[name] ?? '']));
    },
  };
}
