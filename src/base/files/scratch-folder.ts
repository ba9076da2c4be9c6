import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../errors.js';

const USUAL_PLACES = ['/tmp', '/var/tmp', '/dev/shm'];

/**
 * Makes a private folder and has `fill` write in it, in the first of the places where both work.
 * TMPDIR is often full or read-only. The caller removes the folder that is returned.
 */
export function makeScratchFolder(
  fill: (folder: string) => void,
  places: readonly string[] = temporaryPlaces(),
): string {
  const failures: string[] = [];
  for (const place of new Set(places)) {
    let folder: string | undefined;
    try {
      folder = mkdtempSync(join(place, 'loopd-'));
      fill(folder);
      return folder;
    } catch (error) {
      if (folder) rmSync(folder, { recursive: true, force: true });
      failures.push(messageOf(error));
    }
  }
  throw new Error(
    `No temporary folder can be written to. Set TMPDIR to one that can (${failures.join('; ')})`,
  );
}

export function temporaryPlaces(): string[] {
  return [tmpdir(), ...USUAL_PLACES];
}
