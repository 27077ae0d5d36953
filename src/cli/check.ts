import { formatProblems } from '../settings/problem.js';
import { parseSettingsFile } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import { UserError } from '../support/errors.js';
import { plural, printable } from '../support/text.js';

export async function check(files: readonly string[]): Promise<void> {
  for (const file of files) {
    try {
      const { apps, problems } = parseSettingsFile(await readTextFile(file));
      if (problems.length > 0) throw new UserError(formatProblems(file, problems).join('\n'));
      console.log(printable(`${file}: ok, ${plural(apps.size, 'app')}`));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      console.error(error.message);
      process.exitCode = 1;
    }
  }
}
