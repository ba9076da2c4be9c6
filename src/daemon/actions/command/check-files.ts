// These only warn, since a file may be made before the first run. What cannot be looked at passes,
// since the daemon may have rights that the one who checks its config has not.

import {
  accessSync,
  closeSync,
  constants,
  openSync,
  readSync,
  type Stats,
  statSync,
} from 'node:fs';
import { basename } from 'node:path';
import { codeOf } from '../../../base/errors.js';
import type { Account } from '../../os/accounts.js';
import type { JobSource } from '../../settings/kind.js';
import { FIELDS_ALONE } from '../placeholder-syntax.js';
import { secretsOf, withSecretValues } from '../secret-mask.js';
import {
  type NeededFile,
  neededFiles,
  type Place,
  pathFrom,
  UNKNOWN,
} from './code/needed-files.js';
import type { CommandConfig } from './command-config.js';
import { placesOfCode } from './field-places.js';
import { baseEnvironment, withEnvFiles } from './invocation.js';
import { IN_CODE, IN_DATA, placeholdersIn } from './placeholders.js';

/** As much of a #! line as Linux reads. */
const LONGEST_SHEBANG = 256;

/** Warns of a folder, a program or a script for lack of which a command would not start. */
export function checkFiles(config: CommandConfig, { warn, variables }: JobSource): void {
  const { run, shell, user } = config;
  const environment = environmentOf(config);
  const secrets = secretsOf(withSecretValues(config, variables), environment ?? config.env);
  const folders = [config.cwd, ...config.cwdFallbacks];
  const cwd = folders.find((folder) => !faultOfFolder(folder));
  if (!cwd) warn(secrets.mask(explainCwd(folders)), 'cwd');
  // The file that BASH_ENV names can change the PATH.
  const PATH = environment?.BASH_ENV ? undefined : unlessFilled(environment?.PATH);
  const home = unlessFilled(environment?.HOME);
  const code = placesOfCode(config);
  const isText = typeof run === 'string';
  const argv = isText
    ? [shell, '-c', run]
    : run.map((each, i) => (code.has(i) ? IN_CODE : IN_DATA).fill(each, () => UNKNOWN));
  // What comes after the first fault may only follow from it.
  for (const [i, file] of neededFiles(argv, { cwd, PATH, home }).entries()) {
    const fault = faultOf(file, user);
    if (!fault) continue;
    warn(secrets.mask(fault), isText && i === 0 ? 'shell' : 'run');
    break;
  }
}

/** A variable that holds a field of the payload is not known until there is a run. */
function unlessFilled(value: string | undefined): string | undefined {
  return FIELDS_ALONE.namesIn(value ?? '').length > 0 ? undefined : value;
}

function environmentOf(config: CommandConfig): NodeJS.ProcessEnv | undefined {
  try {
    return withEnvFiles(baseEnvironment(config), config);
  } catch {
    return undefined; // The envFile has a warning of its own.
  }
}

function explainCwd(folders: readonly string[]): string {
  const [first = ''] = folders;
  const [placeholder] = placeholdersIn(first);
  if (placeholder)
    return `{${placeholder}} is not replaced in cwd, so there is no such folder. In a shell command, write cd "$LOOPD_DIR"`;
  const [field] = FIELDS_ALONE.namesIn(first);
  if (field)
    return `{${field}} is not replaced in cwd, so there is no such folder. Pass it through env, and use cd in a shell command`;
  const cause =
    folders.length > 1 ? `There is no folder ${folders.join(' or ')}` : faultOfFolder(first);
  return `${cause}. Runs fail until there is such a folder`;
}

function look(path: string): Stats | 'missing' | 'hidden' {
  try {
    return statSync(path, { throwIfNoEntry: false }) ?? 'missing';
  } catch (error) {
    return codeOf(error) === 'EACCES' ? 'hidden' : 'missing';
  }
}

function faultOfFolder(path: string): string | undefined {
  const found = look(path);
  if (found === 'missing') return `There is no folder ${path}`;
  return found === 'hidden' || found.isDirectory() ? undefined : `${path} is not a folder`;
}

function faultOf(file: NeededFile, user: Account | undefined): string | undefined {
  const { role, name, place } = file;
  // A URL may be a secret, so it is not shown.
  if (name.includes('://'))
    return role === 'program' ? 'A URL is no program. To call it, use request' : undefined;
  const path = pathFrom(place, name);
  if (role === 'program' && !name.includes('/')) return faultOnPath(name, place, user);
  if (!path) return undefined;
  if (role === 'folder') return faultOfFolder(path);
  if (role === 'script' && isFoundElsewhere(file, path)) return undefined;
  if (look(path) === 'missing') return `There is no file ${path}${hintAt(name)}`;
  return role === 'program' ? faultOfProgram(path, place, user) : undefined;
}

/** Node adds an extension, and bash also looks on the PATH. */
function isFoundElsewhere({ name, place, reader = '' }: NeededFile, path: string): boolean {
  if (/^(node|nodejs|bun|tsx)$/.test(reader))
    return ['js', 'ts'].some((extension) => look(`${path}.${extension}`) !== 'missing');
  return reader === 'bash' && !name.includes('/') && onPath(name, place)?.length !== 0;
}

function hintAt(name: string): string {
  if (name.startsWith('~')) return '. Only a shell replaces a ~, so write the whole path';
  if (name.includes('$')) return '. Only a shell replaces a variable, so make run text';
  return /\s/.test(name) ? '. In a list, each argument is an item of its own' : '';
}

/** The files of this name, or nothing if the PATH is not known. */
function onPath(name: string, place: Place): string[] | undefined {
  const paths = place.PATH?.split(':').map((folder) => pathFrom(place, `${folder || '.'}/${name}`));
  if (!paths?.every((path) => path !== undefined)) return undefined;
  return paths.filter((path) => look(path) !== 'missing');
}

function faultOnPath(name: string, place: Place, user: Account | undefined): string | undefined {
  const faults = onPath(name, place)?.map((path) => faultOfProgram(path, place, user));
  if (!faults || faults.includes(undefined)) return undefined;
  if (faults[0]) return faults[0];
  const beside = pathFrom(place, name);
  const isBeside = beside !== undefined && look(beside) !== 'missing';
  const hint = isBeside ? `. For the file in the command's folder, write ./${name}` : hintAt(name);
  return `There is no program "${name}" on the PATH${hint}`;
}

function faultOfProgram(path: string, place: Place, user: Account | undefined): string | undefined {
  const found = look(path);
  if (typeof found === 'string') return undefined;
  if (!found.isFile())
    return `${path} is ${found.isDirectory() ? 'a folder' : 'no regular file'}, and cannot be run`;
  if (!mayExecute(path, found, user))
    return `${path} is not executable${user ? ` for ${user.name}` : ''}. Allow that with chmod +x`;
  const line = shebangOf(path);
  const [, interpreter, argument = ''] = /^[ \t]*([^ \t]+)[ \t]*(.*)/s.exec(line) ?? [];
  if (!interpreter) return undefined;
  const isByEnv = basename(interpreter) === 'env' && /^\w[\w.-]*\r?$/.test(argument);
  const isMissing = isByEnv
    ? onPath(argument, place)?.length === 0
    : look(pathFrom(place, interpreter) ?? '/') === 'missing';
  if (!isMissing) return undefined;
  return line.endsWith('\r')
    ? `${path} has Windows line endings, so the program on its #! line is not found. Save it with LF`
    : `There is no program "${isByEnv ? argument : interpreter}", which the #! line of ${path} names`;
}

function mayExecute(path: string, { mode, uid, gid }: Stats, user: Account | undefined): boolean {
  if (user && user.uid !== 0)
    return (mode & (uid === user.uid ? 0o100 : user.groups.includes(gid) ? 0o010 : 0o001)) !== 0;
  if ((mode & 0o111) === 0) return false;
  // Another user's file may be for the daemon's user alone.
  if (uid !== process.geteuid?.()) return true;
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** What follows the #! of a script, or no text for any other file. */
function shebangOf(path: string): string {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    const start = Buffer.alloc(LONGEST_SHEBANG);
    return /^#!([^\n]*)\n/.exec(start.toString('utf8', 0, readSync(fd, start)))?.[1] ?? '';
  } catch {
    return '';
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
