import { stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename } from 'node:path';
import type { Button, OutgoingMessage } from '../../../channels/channel.ts';
import type { Reply } from '../../../feature.ts';
import type { Runtime } from '../../../runtime.ts';
import { DAY, HOUR, MINUTE } from '../../../util/clock.ts';
import { UserError } from '../../../util/errors.ts';
import { sha256 } from '../../../util/secret.ts';
import { oneLine, plural, shorten } from '../../../util/text.ts';
import { expandHome } from '../../policy/paths.ts';
import type { BridgeChat } from '../bridge.ts';
import {
  type Conversation,
  changedAt,
  findCwd,
  listProjects,
  type Project,
  projectNameOf,
  readOpening,
  readProject,
} from './projects.ts';
import type { State } from './state.ts';

const PAGE_SIZE = 6;
const BY_PATH = '/cc /full/path starts in any folder.';

/** A button names its target by a digest: that fits 64 bytes, and holds after a restart or when the list changes. */
const keyOf = (name: string): string => sha256(name).slice(0, 16);

const button = (label: string, ...value: (string | number)[]): Button => ({
  label: oneLine(label).toWellFormed(),
  data: ['cc', ...value].join(':'),
});

function pageOf<Item>(
  items: readonly Item[],
  wanted: number,
  ...target: string[]
): { shown: Item[]; where: string; turning: Button[] } {
  const pages = Math.max(1, Math.ceil(items.length / PAGE_SIZE));
  const page = Math.max(0, Math.min(wanted || 0, pages - 1));
  return {
    shown: items.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE),
    where: pages > 1 ? ` (page ${page + 1} of ${pages})` : '',
    turning: [
      ...(page > 0 ? [button('Previous', ...target, page - 1)] : []),
      ...(page < pages - 1 ? [button('Next', ...target, page + 1)] : []),
    ],
  };
}

function ago(ms: number): string {
  if (ms < HOUR) return `${Math.max(0, Math.floor(ms / MINUTE))} min ago`;
  return ms < DAY ? `${Math.floor(ms / HOUR)} h ago` : `${plural(Math.floor(ms / DAY), 'day')} ago`;
}

export function describeState({ project, cwd, sessionId, model, effort }: State): OutgoingMessage {
  const lines = [
    'Your messages go to Claude Code. cc:help lists its commands.',
    `Project: ${cwd}`,
    `Conversation: ${sessionId ?? 'new'}`,
    `Model: ${model ?? 'default'}`,
    `Effort: ${effort ?? 'default'}`,
  ];
  const buttons = [
    button('Conversations', 'in', keyOf(project), 0),
    button('Projects', 'all', 0),
    button('Exit', 'exit'),
  ];
  return { text: lines.join('\n'), buttons: [buttons] };
}

/** Chooses one chat's project and conversation, by buttons or by name. Every list is read afresh. */
export class Picker {
  private readonly folder: string;

  constructor(
    private readonly runtime: Runtime,
    private readonly chat: BridgeChat<State>,
  ) {
    this.folder = runtime.config.claude_code.projects_dir;
  }

  async press(value: string): Promise<Reply> {
    const [kind, first, second] = value.split(':');
    if (kind === 'all') return this.projects(Number(first));
    const project = (await listProjects(this.folder)).find(({ name }) => keyOf(name) === first);
    if (!project) return this.projects(0, 'That project has no conversations now. ');
    if (kind === 'in') return this.conversations(project, Number(second));
    if (kind === 'new') return this.enterProject(project);
    const conversation = project.conversations.find(({ id }) => keyOf(id) === second);
    return conversation
      ? this.enterProject(project, conversation)
      : this.conversations(project, 0, 'That conversation is gone. ');
  }

  /** `wanted` is a full path, a part of a project's name, or empty for the list. */
  async chooseProject(wanted: string): Promise<Reply> {
    if (wanted === '') return this.projects(0);
    const { config, env } = this.runtime;
    // A gateway elsewhere has another home folder, so there `~/x` can only be looked for among the projects.
    const isRemote = config.claude_code.bridge_url ?? config.gateway.url;
    const path = isRemote ? wanted : expandHome(wanted, env.HOME || homedir());
    if (path.startsWith('/')) {
      const cwd = path.replace(/(?<=.)\/+$/, '');
      if (!isRemote && !(await stat(cwd).catch(() => undefined))?.isDirectory())
        throw new UserError(`There is no folder ${shorten(cwd, 200)}. Make it first, or choose a project with /cc.`);
      return this.enter({ project: projectNameOf(cwd), cwd });
    }
    const part = projectNameOf(wanted.replace(/^~/, '')).toLowerCase();
    const all = await listProjects(this.folder);
    const matches = all.filter(({ name }) => name.toLowerCase().includes(part));
    const exact = matches.filter(({ name }) => name.toLowerCase().endsWith(`-${part}`));
    const [project, another] = exact.length > 0 ? exact : matches;
    if (!project) return this.projects(0, `No project's name holds "${shorten(wanted, 80)}". ${BY_PATH} `);
    if (!another) return this.enterProject(project);
    const text = `${plural(matches.length, 'project')} match. Choose one, or give more of its name.`;
    return { text, buttons: await this.projectRows(matches.slice(0, PAGE_SIZE)) };
  }

  /** `prefix` is the start of a conversation's id, or empty for the list. */
  async chooseConversation(state: State, prefix: string): Promise<Reply> {
    const project = await readProject(this.folder, state.project);
    if (project.conversations.length === 0) return 'This project has no conversations yet. A message starts one.';
    if (prefix === '') return this.conversations(project, 0);
    const [conversation, another] = project.conversations.filter(({ id }) => id.startsWith(prefix));
    if (conversation && !another) return this.enterProject(project, conversation);
    return this.conversations(
      project,
      0,
      `${another ? 'More than one' : 'No'} id begins with "${shorten(prefix, 80)}". `,
    );
  }

  private async projects(page: number, lead = ''): Promise<Reply> {
    const all = await listProjects(this.folder);
    if (all.length === 0) return `Claude Code has no projects in ${this.folder} (claude_code.projects_dir). ${BY_PATH}`;
    const { shown, where, turning } = pageOf(all, page, 'all');
    const rows = [...(await this.projectRows(shown)), turning];
    return { text: `${lead}Choose a project${where}.`, buttons: rows.filter((row) => row.length > 0) };
  }

  private projectRows(projects: readonly Project[]): Promise<Button[][]> {
    const now = this.runtime.clock.now();
    return Promise.all(
      projects.map(async (project) => {
        const title = shorten(basename((await findCwd(project)) ?? '') || project.name, 32);
        const label = `${title} (${project.conversations.length}) · ${ago(now - changedAt(project))}`;
        return [button(label, 'in', keyOf(project.name), 0)];
      }),
    );
  }

  private async conversations(project: Project, page: number, lead = ''): Promise<Reply> {
    const { clock, redact } = this.runtime;
    const key = keyOf(project.name);
    const { shown, where, turning } = pageOf(project.conversations, page, 'in', key);
    const listed = await Promise.all(
      shown.map(async (conversation) => {
        const { preview = conversation.id, branch } = await readOpening(conversation);
        const notes = [ago(clock.now() - conversation.changedAt), branch && shorten(branch, 16)];
        const label = [shorten(redact(preview), 36), ...notes].filter(Boolean).join(' · ');
        return [button(label, 'open', key, keyOf(conversation.id))];
      }),
    );
    const rows = [...listed, turning, [button('New conversation', 'new', key), button('Projects', 'all', 0)]];
    return {
      text: `${lead}Choose a conversation in ${(await findCwd(project)) ?? project.name}${where}.`,
      buttons: rows.filter((row) => row.length > 0),
    };
  }

  private async enterProject(project: Project, conversation?: Conversation): Promise<Reply> {
    // Two paths can share one folder, as `a-b` and `a/b` do, so a conversation's own path comes first.
    const cwd = (conversation && (await readOpening(conversation)).cwd) ?? (await findCwd(project));
    if (!cwd) throw new UserError(`This project's transcripts do not say where it is. ${BY_PATH}`);
    return this.enter({ project: project.name, cwd, sessionId: conversation?.id });
  }

  private async enter(place: State): Promise<Reply> {
    let entered = place;
    await this.chat.update((before) => {
      entered = { ...place, model: before?.model, effort: before?.effort };
      return entered;
    });
    return describeState(entered);
  }
}
