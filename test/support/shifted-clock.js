import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

const PRELOAD = `import { readFileSync } from 'node:fs';
const real = Date.now;
let shift = 0;
const read = () => { shift = Number(readFileSync(new URL('shift', import.meta.url), 'utf8') || shift); };
read();
setInterval(read, 10).unref();
Date.now = () => real() + shift;
`;

/** Sets the wall clock of a site's daemon so far ahead, from its start or within a moment. */
export function shiftClock(site, ms) {
  writeFileSync(site.at('shift'), `${ms}`);
  writeFileSync(site.at('shifted-clock.mjs'), PRELOAD);
  site.env.NODE_OPTIONS = `--import=${pathToFileURL(site.at('shifted-clock.mjs'))}`;
  // The kernel would wake the daemon by the real clock.
  site.env.LOOPD_NO_NATIVE = '1';
  return site;
}
