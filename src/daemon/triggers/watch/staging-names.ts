// The names under which tools keep a file until all of it has come. docs/daemon/watching.md lists them.

import { join } from 'node:path';
import { lookAt } from '../../../base/files/file-facts.js';

const STAGING_SUFFIX =
  /(?<=.\.)(part|partial|filepart|(cr|op|wk)?download|crswap|!qb|!ut|!sync|ffs_tmp|tmp)$/i;

/** Each matches the part of a file's name that gives it away. */
const STAGING_FILES = [
  /(?<=^[.~])syncthing(?=[.~].*\.tmp$)/,
  STAGING_SUFFIX,
  /(?<=^\.)(pureftpd-upload\.|goutputstream-|fuse_hidden(?=[\da-f]{16}$)|nfs(?=[\da-f]{8,}$))/,
  /(?<=^\.)in(?=\..+\.$)/,
  /~(?<=^\..+\.~)[\da-f]{1,8}$/s,
  /(_\.gstmp|\._COPYING_)$/,
];

const STAGING_FOLDERS = [
  /(?<=^\.)(~tmp~|stversions)$/,
  /(?<=^\.(.*[-_.])?)(rsync|partials?|parts?|te?mp|incomplete)(?=$|[-_.]|dir$)/i,
  /(?<=^\.)rsync(partial|te?mp)$/i,
  /(?<=^\.unison\..*)unison\.tmp$/,
  /(?<=.\.)download$/,
];

/** rsync makes its --partial-dir private, which tells it from a folder that only has such a name. */
const PARTIAL_FOLDER = /^_?(rsync[-_.]?(partials?|te?mp)|partials?([-_.]?dir)?)$/i;
const GIT_STAGING = /(?<=(^|\/)\.git\/(.*\/)?)(tmp_[^/]*|[^/]*\.lock)$/;

const RSYNC_SUFFIX = /(?<=^\..+\.)[a-z\d]{6}$/is;
/** What people end a dotfile with. */
const COMMON_SUFFIX =
  /^(backup|sample|secret|config|custom|global|shared|remote|server|client|docker|deploy|latest|stable|legacy|system|sqlite|(local|stage)\d|(prod|test)\d\d|v\d+(beta|rc)\d*|\d{4}[qh]\d|\d+)$/i;
const SED_SUFFIX = /(?<=^sed)[a-z\d]{6}$/i;

/** What a tool puts into a staging name to keep it apart from another. Extensions are shorter. */
const RANDOM_PART = /^[\w-]{6,}$/;
const UNNAMED_DOWNLOAD = /^([\w-]{8})(\.[^.]+)?\.part$/;

/**
 * What editors and tools write first and then rename, and what may as well be a file like any
 * other. Such a file must still be there a little later.
 */
const LOOKS_TEMPORARY =
  /^[.#]|~$|^4913$|^sed\w{6}$|[._](te?mp|part|partial|filepart|crdownload|sw[a-px])([._]\w*)?$|\.[\da-f]{8}$/i;

export function looksTemporary(name: string): boolean {
  const suffix = /(?<=.\.)[a-z\d]{6}$/is.exec(name)?.[0];
  return LOOKS_TEMPORARY.test(name) || (suffix !== undefined && !isWordlike(suffix));
}

/** With --temp-dir, the name has no dot before it. */
export function couldBeFromRsync(name: string): boolean {
  return /.\.[a-z\d]{6}$/is.test(name);
}

/** The names that a download may be meant for, such as `a.csv` for `a.Gx2TPw4d.csv.part`. */
export function finalNamesOf(name: string): string[] {
  if (!STAGING_SUFFIX.test(name)) return [];
  const parts = name.split('.').slice(0, -1);
  const shortened = parts.flatMap((part, i) =>
    i > 0 && RANDOM_PART.test(part) ? [parts.filter((_, other) => other !== i)] : [],
  );
  return [parts, ...shortened].map((each) => each.join('.'));
}

/**
 * Firefox starts `a.csv` as a private file such as `Tc5WP-IH.csv.part`, and may keep that name until
 * the end. For such a file, the extension with its dot, which may be empty.
 */
export function unnamedDownloadExtension(name: string, folder: string): string | undefined {
  const [, random, extension = ''] = UNNAMED_DOWNLOAD.exec(name) ?? [];
  if (random === undefined) return undefined;
  return !random.split(/[-_]/).every(isWordlike) || isPrivate(join(folder, name))
    ? extension
    : undefined;
}

/**
 * The path with all that marks it as staged replaced. For any other path, that is the path itself.
 *
 * @param relative To `root`, whose own name does not count.
 */
export function withoutStagingMarks(relative: string, root: string): string {
  // That pattern looks back from every character, which most paths can be spared.
  const parts = (relative.includes('.git/') ? relative.replace(GIT_STAGING, 'x') : relative).split(
    '/',
  );
  const plain = parts.map((name, i) => {
    const isOwnersOnly = () => isPrivate(join(root, ...parts.slice(0, i + 1)));
    if (i === parts.length - 1) return plainFileName(name, isOwnersOnly);
    return PARTIAL_FOLDER.test(name) && isOwnersOnly() ? 'x' : replaceAll(name, STAGING_FOLDERS);
  });
  return plain.join('/');
}

function plainFileName(name: string, isOwnersOnly: () => boolean): string {
  // Six random characters look like a word once in fifty times. Both tools keep their files private.
  const isRsyncs = (suffix: string) =>
    !COMMON_SUFFIX.test(suffix) && (!isWordlike(suffix) || isOwnersOnly());
  const replaced = name
    .replace(RSYNC_SUFFIX, (suffix) => (isRsyncs(suffix) ? 'x' : suffix))
    .replace(SED_SUFFIX, (suffix) => (!isWordlike(suffix) && isOwnersOnly() ? 'x' : suffix));
  return replaceAll(replaced, STAGING_FILES);
}

function replaceAll(name: string, marks: readonly RegExp[]): string {
  return marks.reduce((rest, mark) => (mark.test(name) ? rest.replace(mark, 'x') : rest), name);
}

function isPrivate(path: string): boolean {
  return ((lookAt(path)?.mode ?? 1n) & 0o77n) === 0n;
}

function isWordlike(text: string): boolean {
  const letters = /^([A-Z]?[a-z]*|[A-Z]*)\d*$/.exec(text)?.[1];
  return letters !== undefined && !/[^aeiouy]{5}/i.test(letters);
}
