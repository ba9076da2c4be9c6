// Regenerates the JSON Schema from the built config schema. A test fails when it is out of date.
import { writeFileSync } from 'node:fs';
import { jsonSchema } from '../build/daemon/config/schema.js';

writeFileSync(
  new URL('../config/loopd.schema.json', import.meta.url),
  `${JSON.stringify(jsonSchema(), null, 2)}\n`,
);
