// Makes the declarations that the compiler wrote usable from CommonJS, and by TypeScript 5.3.
import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const TYPES = 'dist/types';

// NoInfer is built in only from TypeScript 5.4. Inference does not look inside an indexed type.
export const NO_INFER = 'type NoInfer<T> = [T][T extends unknown ? 0 : never];\nexport {};\n';

export function adaptDeclarations(entries) {
  // Both kinds of module can import CommonJS, so both get the same classes. With a set for each, a
  // handler from a .cts file would not be accepted in a .mts file.
  writeFileSync(join(TYPES, 'package.json'), '{ "type": "commonjs" }\n');
  for (const [name, path] of Object.entries(entries)) {
    writeFileSync(`dist/${name}.d.ts`, `export * from './types/${path}';\n`);
  }
  for (const name of readdirSync(TYPES, { recursive: true })) {
    const file = join(TYPES, name);
    if (file.endsWith('.d.ts') && readFileSync(file, 'utf8').includes('NoInfer<')) {
      appendFileSync(file, NO_INFER);
    }
  }
}
