import { invalid } from '../../base/argument-checks.js';
import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import { didYouMean } from '../../base/text/did-you-mean.js';
import type { Addressee } from './address.js';

/** One of a looper's handlers. Each thread has its own copy of a class, and knows it by this. */
export interface DirectoryEntry extends Addressee {
  readonly methods: readonly string[];
  readonly className: string;
  readonly module: string | undefined;
  /** Present on the thread that the class was given on. */
  readonly Class?: unknown;
}

export type Directory = readonly DirectoryEntry[];

/** A loader may add a query to a module's URL, and another on each thread. */
export function moduleOf(Class: object): string | undefined {
  const module: unknown = Reflect.get(Class, 'module');
  return module === undefined ? module : String(module).replace(/\?.*/, '');
}

export function noSuchHandler(name: string, names: readonly string[]): LoopdError {
  const hint = didYouMean(name, names) || ' Add it to handlers';
  return new LoopdError('NOT_FOUND', `There is no handler "${name}".${hint}`);
}

/** @param given A class, or its name in `handlers`. */
export function lookUp(directory: Directory, given: unknown): DirectoryEntry {
  if (typeof given !== 'string' && typeof given !== 'function')
    throw invalid('the handler', 'a class or its name', given);
  const [entry, other] = directory.filter(({ name, className, module, Class }) => {
    if (typeof given === 'string') return name === given;
    return Class ? Class === given : className === given.name && module === moduleOf(given);
  });
  const name = typeof given === 'string' ? given : given.name;
  if (!entry)
    throw noSuchHandler(
      name,
      directory.flatMap((each) => (each.name === name ? [] : each.name)),
    );
  if (!other) return entry;
  throw new InvalidArgumentError(
    `${name} is in handlers as both ${entry.name} and ${other.name}. Give one of those names instead`,
  );
}
