import { existsSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { importJavaScript, importTypeScript, isTypeScript } from './import-typescript.js';
import { type Exports, findPackage, registerHooks } from './node-loader.js';

/** An application's bundle has no such file, but then the handler's own module contains loopd. */
export function workerEntry(): string | undefined {
  const entry = import.meta.url && new URL('loopd-worker.js', `${import.meta.url}`);
  return entry && existsSync(entry) ? entry.href : undefined;
}

/** Imports a handler's module on a worker thread. */
export function importModule(url: string): Promise<Exports> {
  // The copy of loopd that starts the thread and the one that serves it may differ. They share
  // this, so that the second does not set up a compiler and run the module over again.
  workerData.loopd.imports ??= new Map();
  const imports: Map<string, Promise<Exports>> = workerData.loopd.imports;
  if (imports.size === 0) fallBackToThisCopy(url);
  const imported =
    imports.get(url) ?? (isTypeScript(url) ? importTypeScript(url) : importJavaScript(url));
  imports.set(url, imported);
  return imported;
}

/** Lets a handler import 'loopd' where none is installed, as beside a global daemon's config. */
function fallBackToThisCopy(url: string): void {
  const here = workerEntry();
  if (!here || findPackage('loopd', url)) return;
  registerHooks(`export const resolve = (name, context, next) =>
    next(name, name.split('/')[0] === 'loopd' ? { ...context, parentURL: ${JSON.stringify(here)} } : context)`);
}
