// `npm run build:addon`
import { buildAddonHere } from './addon/build-here.js';

try {
  for (const file of buildAddonHere()) console.log(`Wrote ${file}`);
} catch (error) {
  console.error(`The Linux addon was not built: ${error.message}.`);
  process.exit(1);
}
