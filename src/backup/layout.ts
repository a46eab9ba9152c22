import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import type { LoadedConfig } from '../config/config.ts';
import { isInside, resolveLinks } from '../util/files.ts';

// A backup is a gzipped tar file of a manifest and two folders, so that `tar` can open it too.

export const MANIFEST = 'conure-backup.json';
export const BACKUP_VERSION = 1;
export const PARTS = ['data', 'workspace'] as const;
export type Part = (typeof PARTS)[number];

export const manifestSchema = z.object({ v: z.int(), created_at: z.string(), store: z.enum(['sqlite', 'postgres']) });
export type Manifest = z.output<typeof manifestSchema>;

export interface Layout {
  roots: Record<Part, string>;
  configFolder: string;
  store: Manifest['store'];
  /** Whether a path in one of the two folders is no part of it, and so is neither saved nor replaced. */
  isForeign(path: string): boolean;
}

/** The two folders may lie one in the other, or hold the config. */
export function layoutOf({ config, file }: LoadedConfig): Layout {
  const roots = { data: resolveLinks(config.agent.data_dir), workspace: resolveLinks(config.agent.workspace) };
  const configFolder = resolveLinks(dirname(file));
  const settings = [basename(file), 'config.local.yaml', '.env'];
  return {
    roots,
    configFolder,
    store: config.store.url ? 'postgres' : 'sqlite',
    isForeign(path) {
      const [folder, name] = [dirname(path), basename(path)];
      if (folder === configFolder && settings.includes(name.replace(/\.bak(\.\d+)?$/, ''))) return true;
      if (folder === roots.data && /^(conure\.lock$|\.gitkeep$|replaced-|\.restoring-)/.test(name)) return true;
      return path === roots.data || path === roots.workspace;
    },
  };
}

/** The largest files and folders under `folder` that hold nothing foreign. */
export function ownEntries(layout: Layout, folder: string): string[] {
  const landmarks = [...Object.values(layout.roots), layout.configFolder];
  return (existsSync(folder) ? readdirSync(folder) : [])
    .map((name) => join(folder, name))
    .filter((path) => !layout.isForeign(path))
    .flatMap((path) => (landmarks.some((mark) => isInside(path, mark)) ? ownEntries(layout, path) : path));
}
