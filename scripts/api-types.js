// Describes the declarations of every entry point, and the control protocol's, with API Extractor.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { NO_INFER } from './build-declarations.js';

/** No entry point exports the protocol, but other programs speak it. */
const PROTOCOL = /^export interface Requests\b/m;

/** `folder` is an empty one to work in, from which the project's packages resolve. */
export function describeTypes(entryPoints, folder) {
  cpSync('dist/types', folder, { recursive: true });
  // One module with a namespace for each entry point, so that what they share is given once.
  const lines = entryPoints.map(
    ({ name, types }) =>
      `export * as ${name.replace('/', '_')} from '${types.replace('/dist/types', '')}';`,
  );
  for (const name of readdirSync(folder, { recursive: true })) {
    if (!name.endsWith('.d.ts')) continue;
    const text = readFileSync(join(folder, name), 'utf8');
    // Each file's own NoInfer would be numbered, and so show which declarations share a file.
    writeFileSync(join(folder, name), text.replace(NO_INFER, 'export {};\n'));
    if (PROTOCOL.test(text)) lines.push(`export { Requests } from './${name}';`);
  }
  const main = join(folder, 'all.d.ts');
  writeFileSync(main, lines.join('\n').replaceAll('.d.ts', '.js'));

  const compilerOptions = { module: 'nodenext', lib: ['esnext'], types: ['node'], strict: true };
  const silent = { default: { logLevel: 'none' } };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: main,
      compiler: { overrideTsconfig: { compilerOptions, files: [main] } },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: 'types',
        reportFolder: folder,
        reportTempFolder: join(folder, 'temp'),
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: silent,
        tsdocMessageReporting: silent,
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: true,
    messageCallback(message) {
      message.handled = message.logLevel !== 'error';
    },
  });
  if (!succeeded) throw new Error('API Extractor could not read the declarations');
  return normalize(readFileSync(join(folder, 'types.api.md'), 'utf8').match(/```ts\n(.*)```/s)[1]);
}

/** Takes out what changes with the comments, or with the order of the source files. */
function normalize(report) {
  const declarations = report
    .replace(/ \(undocumented\)| @public|\(No @packageDocumentation.*/g, '')
    .replace(/^ *\/\/( *|\/ <reference.*)\n/gm, '')
    .replace(/^import type /gm, 'import ')
    // Of two types with one name, the one that was met second has a number.
    .replace(/(?<=[a-z])_\d+\b/g, '')
    .replace(/\b(\w+) as \1\b/g, '$1')
    .replace(/(?<=^ {4}export \{\n)[^}]*(?=\n {4}\})/gm, (names) =>
      names.split(',\n').sort().join(',\n'),
    )
    .trim()
    .split(/\n\n+/);
  // For the same reason, such a pair is put in the order of its text.
  const nameOf = (text) => text.match(/^(?:type|interface|class) (\w+)/)?.[1];
  const namesakes = (text) => declarations.filter((other) => nameOf(other) === nameOf(text)).sort();
  return [...new Set(declarations.flatMap((text) => (nameOf(text) ? namesakes(text) : text)))].join(
    '\n\n',
  );
}
