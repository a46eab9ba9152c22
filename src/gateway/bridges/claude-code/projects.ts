import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { oneLine, shorten } from '../../../util/text.ts';
import { parseRecord, stringOf, textsOf } from './records.ts';
import { SESSION_ID } from './state.ts';

export interface Conversation {
  id: string;
  file: string;
  changedAt: number;
}

export interface Project {
  /** Its folder in `projects_dir`: the real path, with a dash for every character but letters and digits. */
  name: string;
  /** Newest first. */
  conversations: Conversation[];
}

/** What the first lines of a transcript tell. */
interface Opening {
  cwd?: string;
  branch?: string;
  preview?: string;
}

/** Room for a first message with a pasted screenshot. */
const MAX_OPENING_BYTES = 8_000_000;
const MAX_FILES_SEARCHED = 10;
const MAX_PREVIEW_LENGTH = 120;
/** Claude Code records its own commands and the editor's state as user text inside such tags. */
const MACHINE_TEXT = /^<[a-z]+[-_][\w-]+>/;

const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => []);

export const changedAt = (project: Project): number => project.conversations[0]?.changedAt ?? 0;

export const projectNameOf = (cwd: string): string => cwd.replace(/[^A-Za-z0-9]/g, '-');

export async function readProject(projectsDir: string, name: string): Promise<Project> {
  const found = await Promise.all(
    (await namesIn(join(projectsDir, name))).map(async (entry) => {
      const [id, file] = [basename(entry, '.jsonl'), join(projectsDir, name, entry)];
      // A subagent's transcript cannot be resumed.
      if (id === entry || !SESSION_ID.test(id) || id.startsWith('agent-')) return [];
      const stats = await stat(file).catch(() => undefined);
      return stats?.isFile() && stats.size > 0 ? [{ id, file, changedAt: stats.mtimeMs }] : [];
    }),
  );
  return { name, conversations: found.flat().sort((a, b) => b.changedAt - a.changedAt) };
}

/** Newest first. No transcript is opened. */
export async function listProjects(projectsDir: string): Promise<Project[]> {
  const projects = await Promise.all((await namesIn(projectsDir)).map((name) => readProject(projectsDir, name)));
  return projects.filter(({ conversations }) => conversations.length > 0).sort((a, b) => changedAt(b) - changedAt(a));
}

/** Reads only as far as the first thing that a person wrote. */
export async function readOpening({ file }: Conversation): Promise<Opening> {
  const opening: Opening = {};
  const input = createReadStream(file, { end: MAX_OPENING_BYTES });
  try {
    for await (const line of createInterface({ input })) {
      const record = parseRecord(line);
      opening.cwd ||= stringOf(record.cwd) || undefined;
      opening.branch ||= stringOf(record.gitBranch) || undefined;
      const isPersons = record.type === 'user' && !record.isMeta;
      const said = isPersons && textsOf(record).find((text) => !MACHINE_TEXT.test(text));
      if (said) opening.preview ??= shorten(oneLine(said), MAX_PREVIEW_LENGTH);
      if (opening.cwd && opening.preview) break;
    }
  } catch {
    // A file that has gone, or may not be read, is listed without a preview.
  } finally {
    input.destroy();
  }
  return opening;
}

/** The project's real path, which its folder's name does not give back. */
export async function findCwd({ conversations }: Project): Promise<string | undefined> {
  for (const conversation of conversations.slice(0, MAX_FILES_SEARCHED)) {
    const { cwd } = await readOpening(conversation);
    if (cwd) return cwd;
  }
  return undefined;
}
