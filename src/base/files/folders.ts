import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../errors.js';
import { lookThrough } from './file-facts.js';

/**
 * Makes a folder and those above it, and returns the ones that it made, outermost first. Node's
 * recursive mkdir never returns where mkdir answers ENOENT in a folder that exists, as in /proc.
 */
export function makeFolders(path: string, mode = 0o777): string[] {
  if (lookThrough(path)?.isDirectory()) return [];
  const made = dirname(path) === path ? [] : makeFolders(dirname(path), mode);
  try {
    mkdirSync(path, { mode });
    return [...made, path];
  } catch (error) {
    if (codeOf(error) === 'EEXIST' && lookThrough(path)?.isDirectory()) return made;
    throw error;
  }
}
