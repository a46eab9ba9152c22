/**
 * Imports a module that is not part of Conure, by its `file:` URL. The bundle's chunks run as scripts, which cannot
 * import, so the build swaps this file for the loader's own function.
 */
export function importFile(url: string): Promise<unknown> {
  return import(url);
}
