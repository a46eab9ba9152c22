import { findConfigFile } from '../config/load.ts';
import { importFromCiana } from '../import/ciana.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';
import { revealHidden } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

const NEXT =
  'Next: stop CianaParrot, since a bot token serves one program. Then run `conure doctor` and `conure start`.';

export async function importCiana(dir: string, options: CommonOptions): Promise<void> {
  const { report, redact } = await importFromCiana(dir, findConfigFile(options.config), process.env).catch(
    (error: unknown) => {
      if (!codeOf(error)) throw error;
      throw new UserError(
        `The import stopped: ${messageOf(error)}. Mend that and run it again; it goes on from there.`,
      );
    },
  );
  console.log(
    options.json ? redact(JSON.stringify(report, null, 2)) : revealHidden(redact(`${report.toText()}\n\n${NEXT}`)),
  );
}
