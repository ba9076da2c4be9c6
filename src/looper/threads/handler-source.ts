import { isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalid } from '../../base/argument-checks.js';
import { InvalidArgumentError } from '../../base/errors.js';
import { warnOfUnknownOptions } from '../../base/unknown-options.js';
import type { ClassLocation } from '../transport/protocol.js';

/** A subclass of `EventHandler` that another thread can load. */
export interface HandlerClass<T, A extends unknown[]> {
  new (...args: A): T;
  /** The URL of the module that exports the class: `import.meta.url`, or `__filename`. */
  readonly module: string | URL;
}

/** Names a handler's class without loading it on this thread. */
export interface HandlerModule {
  /** A file URL, or a path, which is relative to the working folder. */
  readonly module: string | URL;
  /** Default: the default export, or else the only handler that the module exports. */
  readonly export?: string | undefined;
}

export type HandlerSource = HandlerClass<unknown, never> | HandlerModule;

/** @internal */
export interface DescribedLocation extends ClassLocation {
  /** The class's source, which tells apart classes that a minifier has given one name. */
  readonly text?: string | undefined;
  /** It is a class that names its host, which is spawned in its place, and is given the class first. */
  readonly isHosted?: boolean;
  /** With no `name`: the export to take, if there is one of this name. */
  readonly likelyName?: string;
}

/** The key under which a class names its host. Every copy of loopd has the same. @internal */
export const HOST_KEY = Symbol.for('loopd.host');

/** @internal */
export function locate(source: HandlerSource): DescribedLocation {
  const isClass = typeof source === 'function';
  const module = source?.module;
  if (typeof module !== 'string' && !(module instanceof URL)) {
    if (!isClass) throw invalid('the handler', 'a class or { module, export }', source);
    throw new InvalidArgumentError(
      `Another thread cannot find ${source.name}. Add "static readonly module = import.meta.url" ` +
        'to it (in CommonJS, __filename), and export it',
    );
  }
  if (!isClass) warnOfUnknownOptions('spawn', source, { module: true, export: true });
  const text = String(module);
  const isUrl = !isAbsolute(text) && /^(file|data):/.test(text);
  return {
    url: isUrl ? text : pathToFileURL(resolve(text)).href,
    name: isClass ? source.name : (source.export ?? ''),
    isExportName: !isClass,
    text: isClass ? Function.prototype.toString.call(source) : undefined,
  };
}
