/**
 * A PDF's text, with a blank line between pages and a closing notice where it was cut. It is empty for a scan.
 * Throws a UserError for a file that is broken, locked or too costly to read.
 */
export async function pdfText(bytes: Uint8Array, signal?: AbortSignal): Promise<string> {
  const { runIsolated } = await import('./isolate.ts');
  return runIsolated<string>('read-pdf', bytes, signal);
}
