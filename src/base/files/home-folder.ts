import { homedir } from 'node:os';
import { InvalidArgumentError } from '../errors.js';

export const NO_HOME = 'HOME is not set, and this user has no entry in /etc/passwd';

/** A container's user often has none. */
export function findHome(): string | undefined {
  try {
    return homedir();
  } catch {
    return undefined;
  }
}

/** The folder that the `~` of this path stands for. */
export function homeFor(path: string): string {
  const home = findHome();
  if (home !== undefined) return home;
  throw new InvalidArgumentError(
    `There is no home folder for ${path}: ${NO_HOME}. Write the whole path, or set HOME`,
  );
}
