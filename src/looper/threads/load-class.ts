import { fileURLToPath } from 'node:url';
import { LoadError, messageOf } from '../../base/errors.js';
import { HandlerRef } from '../handler-ref.js';
import { libraryBoundary } from '../queue/method.js';
import { type DescribedLocation, HOST_KEY } from './handler-source.js';
import { importModule } from './import-module.js';

type Constructor = new (...args: unknown[]) => HandlerRef;

/** The modules that are being loaded on this thread, and by the threads that led to it. */
export const loading = { here: new Set<string>(), above: [] as readonly string[] };

export function displayPath(url: string): string {
  return url.startsWith('file:') ? fileURLToPath(url) : url;
}

export async function loadClass(location: DescribedLocation): Promise<Constructor> {
  const { url } = location;
  loading.here.add(url);
  let exports: Record<string, unknown>;
  try {
    exports = await importModule(url);
  } catch (cause) {
    throw new LoadError(`Cannot load ${displayPath(url)}: ${messageOf(cause)}`, { cause });
  } finally {
    loading.here.delete(url);
  }
  const found = findExport(exports, location);
  if (found && isOfKind(found, location))
    return location.isHosted
      ? Reflect.get(found, HOST_KEY).bind(null, found)
      : (found as Constructor);
  throw new LoadError(`${displayPath(url)} ${explain(found, location)}`);
}

function isOfKind(found: { prototype: unknown }, { isHosted }: DescribedLocation): boolean {
  if (!isHosted) return found.prototype instanceof HandlerRef;
  return HOST_KEY in found && !Object.hasOwn(found, HOST_KEY);
}

function findExport(exports: Record<string, unknown>, location: DescribedLocation) {
  const { name, isExportName, text, likelyName = '' } = location;
  // What CommonJS exports may show only under `default`, its own default export included.
  const inner: Record<string, unknown> = {
    ...(typeof exports.default === 'object' && exports.default),
  };
  const all: Record<string, unknown> = {
    ...inner,
    ...exports,
    default: inner.default ?? exports.default,
  };
  const classes = [...new Set(Object.values(all))].filter((value) => typeof value === 'function');
  const exportName = name || (likelyName in all ? likelyName : 'default');
  const exported = classes.find((value) => value === all[exportName]);
  if (isExportName && (name || exported)) return exported;
  const matches = classes.filter((value) =>
    isExportName ? isOfKind(value, location) : value.name === name,
  );
  const alike = matches.filter((value) => Function.prototype.toString.call(value) === text);
  if (alike.length === 1) return alike[0];
  if (exported && matches.includes(exported)) return exported;
  return matches.length === 1 ? matches[0] : undefined;
}

function explain(
  found: { name: string; prototype: unknown } | undefined,
  at: DescribedLocation,
): string {
  const base = at.isHosted ? 'DurableHandler' : 'EventHandler';
  if (found && HOST_KEY in found && !at.isHosted)
    return `exports ${found.name}, which is a DurableHandler. Put it in handlers, and go by its name there`;
  if (found && !at.isHosted && extendsAnotherCopy(found.prototype)) {
    return (
      `gets EventHandler from another copy of loopd than the handlers already on this thread. ` +
      `Give ${found.name} a worker of its own, or install one copy`
    );
  }
  if (found) return `exports ${found.name}, but it does not extend ${base}`;
  if (!at.isExportName) {
    return (
      `does not export exactly one class named ${at.name}. Export it, and check that its own ` +
      '"static module" names that file. In a bundle, build the handler as an entry of its own'
    );
  }
  return at.name
    ? `has no exported class "${at.name}"`
    : `has no default export, and not exactly one ${base}. Name the class with "export"`;
}

function extendsAnotherCopy(prototype: unknown): boolean {
  if (!prototype) return false;
  const marks = Object.getOwnPropertySymbols(prototype).map(({ description }) => description);
  return (
    marks.includes(libraryBoundary.description) ||
    extendsAnotherCopy(Object.getPrototypeOf(prototype))
  );
}
