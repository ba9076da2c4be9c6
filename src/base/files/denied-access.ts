import { statSync } from 'node:fs';
import { dirname } from 'node:path';

/** The path itself, or the folder above it that keeps this process from seeing further. */
function nearestVisible(path: string): { path: string; uid: number } | undefined {
  try {
    return { path, uid: statSync(path).uid };
  } catch {
    return dirname(path) === path ? undefined : nearestVisible(dirname(path));
  }
}

/** Its name, or else its number as sudo takes that. */
function userWord(uid: number): string {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status, stdout } = spawnSync('id', ['-nu', `${uid}`], { encoding: 'utf8' });
  return status === 0 ? stdout.trim() : `'#${uid}'`;
}

/** The command that runs loopd as the owner of a path, unless that is this user. */
export function asOwnerOf(path: string): string | undefined {
  const { uid } = nearestVisible(path) ?? {};
  if (uid === undefined || uid === process.geteuid?.()) return undefined;
  return `sudo -u ${userWord(uid)} loopd …`;
}

/** The cause of an EACCES for this path, and the way out. */
export function explainDenial(path: string): string {
  const barrier = nearestVisible(path)?.path ?? path;
  const which = barrier === path ? 'it' : barrier;
  const command = asOwnerOf(barrier);
  return command
    ? `Permission denied for ${path}, since ${which} belongs to another user. Run the command as that user, as in "${command}", or get access to it`
    : `Permission denied for ${path}. See the permissions of ${which}`;
}
