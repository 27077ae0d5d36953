import { checkManifests, isManifest } from '../settings/manifests.js';
import { type FileProblem, formatProblems } from '../settings/problem.js';
import { readSettingsSource } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import { parseYaml } from '../settings/yaml-source.js';
import { UserError } from '../support/errors.js';
import { plural, printable } from '../support/text.js';

export async function check(files: readonly string[]): Promise<void> {
  for (const file of files) {
    try {
      const { found, problems } = checkText(await readTextFile(file));
      if (problems.length > 0) throw new UserError(formatProblems(file, problems).join('\n'));
      console.log(printable(`${file}: ok, ${found}`));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      console.error(error.message);
      process.exitCode = 1;
    }
  }
}

function checkText(text: string): { found: string; problems: readonly FileProblem[] } {
  const source = parseYaml(text);
  if (!source.documents.some(isManifest)) {
    const { apps, problems } = readSettingsSource(source);
    return { found: plural(apps.size, 'app'), problems };
  }
  const { services, problems } = checkManifests(source.documents);
  return { found: plural(services, 'annotated Service'), problems: [...source.problems, ...problems] };
}
