// Loads the bundle's chunks through V8's code cache, which Node 20 has for scripts but not for modules. Compiling is
// otherwise the largest part of a start. `import` of a built-in would load parts of it that are never used.
const fs = process.getBuiltinModule('node:fs');
const { createRequire } = process.getBuiltinModule('node:module');
const { fileURLToPath } = process.getBuiltinModule('node:url');
const { Script } = process.getBuiltinModule('node:vm');
const { crc32 } = process.getBuiltinModule('node:zlib');

type Exports = Record<string, unknown>;
type Require = (specifier: string) => Exports;

interface Chunk {
  module: { exports: Exports };
  script: InstanceType<typeof Script>;
  cacheFile: string;
  /** Of the source. V8 itself would take a cache for any source of the same length, and a damaged one too. */
  checksum: number;
  cachedBytes: number;
}

/** By then the functions that a turn needs have been compiled, and so get into the cache. */
const WARM_AFTER_MS = 60_000;
const WORTH_REWRITING = 1.05;

function readCache(file: string, checksum: number): Buffer | undefined {
  try {
    const bytes = fs.readFileSync(file);
    return bytes.readUInt32LE() === crc32(bytes.subarray(4), checksum) ? bytes.subarray(4) : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(chunk: Chunk): void {
  const data = chunk.script.createCachedData();
  if (data.length < chunk.cachedBytes * WORTH_REWRITING) return;
  const header = Buffer.alloc(4);
  header.writeUInt32LE(crc32(data, chunk.checksum));
  fs.writeFileSync(chunk.cacheFile, Buffer.concat([header, data]));
  chunk.cachedBytes = data.length;
}

/** Runs an entry point in `dist/chunks`. The cache lies beside the code, and is done without where that is read-only. */
export function load(entry: string): Exports {
  const chunksUrl = new URL('chunks/', import.meta.url).href;
  const chunksFolder = fileURLToPath(chunksUrl);
  const cacheFolder = `${chunksFolder}../cache/${process.version}-${process.arch}`;
  const requirePackage = createRequire(import.meta.url);
  const importFile = (url: string): Promise<unknown> => import(url);
  const chunks = new Map<string, Chunk>();

  const require: Require = (specifier) => {
    if (!specifier.startsWith('./')) return requirePackage(specifier);
    const name = specifier.slice(2);
    const known = chunks.get(name);
    if (known) return known.module.exports;
    const source = fs.readFileSync(chunksFolder + name);
    const [cacheFile, checksum] = [`${cacheFolder}/${name}.bin`, crc32(source)];
    const cachedData = readCache(cacheFile, checksum);
    const script = new Script(source.toString(), { filename: chunksFolder + name, cachedData });
    const cachedBytes = script.cachedDataRejected ? 0 : (cachedData?.length ?? 0);
    const module = { exports: {} };
    chunks.set(name, { module, script, cacheFile, checksum, cachedBytes });
    script.runInThisContext()(module, require, chunksUrl + name, importFile);
    return module.exports;
  };

  function save(): void {
    // A short command has run too little to improve a cache that is there.
    const stale = [...chunks.values()].filter(({ cachedBytes }) => cachedBytes === 0 || process.uptime() > 1);
    try {
      if (stale.length > 0) fs.mkdirSync(cacheFolder, { recursive: true });
      stale.forEach(writeCache);
    } catch {
      // Only the next start's speed depends on it.
    }
  }
  setTimeout(save, WARM_AFTER_MS).unref();
  process.once('exit', save);
  return require(`./${entry}.js`);
}
