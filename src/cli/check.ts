import { dirname } from 'node:path';
import { warningsAbout } from '../kubernetes/check/files.js';
import { type Manifest, manifestsIn } from '../kubernetes/check/manifest.js';
import { kindsForChecks } from '../kubernetes/kinds/adapters.js';
import { fileWarnings } from '../local/file-warnings.js';
import { checkCompose, isComposeFile } from '../settings/compose.js';
import { checkManifests, isManifest } from '../settings/manifests.js';
import { type FileProblem, formatProblem, formatProblems } from '../settings/problem.js';
import { DEFAULT_FILE, readSettingsSource } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import type { KindDefinition } from '../settings/workload-kinds.js';
import { parseYaml, type YamlSource } from '../settings/yaml-source.js';
import { UserError } from '../support/errors.js';
import { plural, printable } from '../support/text.js';

export async function check(files: readonly string[], kinds: readonly KindDefinition[]): Promise<void> {
  const manifests: Manifest[][] = [];
  for (const file of files.length > 0 ? files : [DEFAULT_FILE]) {
    try {
      const text = await readTextFile(file, file === '-' ? process.stdin : undefined);
      const source = parseYaml(text);
      // Helm renders that for a template that is switched off. No text at all is more likely a command that has failed.
      const isEmptyRender = source.documents.length + source.problems.length === 0 && /^(---|# Source: )/m.test(text);
      const {
        found,
        problems,
        warnings = [],
      } = isEmptyRender ? { found: 'no objects', problems: [] } : await checkSource(source, dirname(file), kinds);
      if (problems.length > 0) throw new UserError(formatProblems(file, problems).join('\n'));
      console.log(
        printable(`${file}: ok, ${found}${warnings.length > 0 ? `, but ${plural(warnings.length, 'warning')}` : ''}`),
      );
      for (const line of formatProblems(
        file,
        warnings.map((one) => ({ ...one, key: `warning: ${one.key}` })),
      ))
        console.error(line);
      manifests.push(manifestsIn(file, source.documents));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      console.error(error.message);
      process.exitCode = 1;
    }
  }
  const warnings = (await warningsAbout(manifests.flat(), kinds)).map(({ at: { file, line, kind, metadata }, text }) =>
    formatProblem(file, { line, key: `warning: ${kind} ${metadata.name}`, cause: text }),
  );
  for (const warning of new Set(warnings)) console.error(warning);
}

interface Findings {
  readonly found: string;
  readonly problems: readonly FileProblem[];
  readonly warnings?: readonly FileProblem[];
}

async function checkSource(source: YamlSource, folder: string, kinds: readonly KindDefinition[]): Promise<Findings> {
  const patch = source.documents.find(({ items }) => items?.[0]?.entries?.has('op'));
  if (patch)
    return {
      found: '',
      problems: [
        {
          line: patch.line,
          cause: 'a JSON patch cannot be checked alone; pipe `kustomize build` to `wakegate check -`',
        },
      ],
    };
  if (isComposeFile(source.documents)) {
    const { services, problems } = checkCompose(source.documents);
    return { found: plural(services, 'labelled Compose service'), problems: [...source.problems, ...problems] };
  }
  if (!source.documents.some(isManifest)) {
    const file = readSettingsSource(source);
    return {
      found: plural(file.apps.size, 'app'),
      problems: file.problems,
      warnings: await fileWarnings(file, folder),
    };
  }
  const { services, namespaces, problems } = checkManifests(source.documents, kindsForChecks(kinds));
  const more = namespaces > 0 ? ` and ${plural(namespaces, 'annotated Namespace')}` : '';
  return { found: plural(services, 'annotated Service') + more, problems: [...source.problems, ...problems] };
}
