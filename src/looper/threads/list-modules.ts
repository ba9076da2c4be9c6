import type * as Inspector from 'node:inspector';
import { fileURLToPath } from 'node:url';
import { requireOf } from './node-loader.js';

/** The paths of the modules that this thread has loaded so far, of either kind. */
export function listModules(): string[] {
  const require = requireOf(process.execPath);
  // V8 does not know of JSON and addons, and forgets a CommonJS script that left no function behind.
  const paths = new Set(Object.keys(require.cache));
  try {
    for (const url of scriptUrls(require('node:inspector')))
      if (url.startsWith('file:///')) paths.add(fileURLToPath(url));
  } catch {
    // Node can be built without an inspector, and its permission model refuses one.
  }
  return [...paths];
}

/**
 * Node has no list of its ES modules, but V8 names every script before `Debugger.enable` returns.
 * The session ends at once, because `await` is about ten times slower while a debugger is enabled.
 */
function scriptUrls({ Session }: typeof Inspector): string[] {
  const urls: string[] = [];
  const session = new Session();
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
  session.connect();
  try {
    session.post('Debugger.enable');
  } finally {
    session.disconnect();
  }
  return urls;
}
