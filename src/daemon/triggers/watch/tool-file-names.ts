// What desktops, editors and file servers keep beside a user's files. docs/daemon/watching.md lists them.

/** Each matches the part of a name that gives it away, which is never a document's extension. */
const TOOL_FILES = [
  /(?<=^\.)(_|#|~lock(?=\..*#$))/,
  /(?<=^\.)(DS_Store$|localized$|apdisk$|directory$|VolumeIcon(?=\.icns$))/,
  /(?<=^\.)(sync_[\da-f]+|csync_journal)(?=\.db(-wal|-shm|-journal)?$)/,
  /(?<=^\.)(nextcloud|owncloud)sync(?=\.log$)/,
  /(?<=^\..+\.)(sw[m-px]|kate-swp)$/,
  /^(~\$|Icon\r$|(eh)?thumbs(_vista)?(?=\.db(:encryptable)?$)|desktop(?=\.ini$))/,
  /:Zone(?=\.Identifier$)/,
];

const TOOL_FOLDERS = [
  /^(@eaDir|[@#]recycle|__MACOSX|\$RECYCLE(?=\.BIN$)|System Volume Information)(?=$|\.BIN$)/,
  /(?<=^\.)(@__thumb|@__qini|@upload_cache|stfolder|dropbox\.cache|Trash(es|-\d+)?)$/,
  /(?<=^\.)(Apple(Double|DB|Desktop)|fseventsd|TemporaryItems|(Spotlight|DocumentRevisions)-V100)$/,
];

/** Most of them come from file systems that ignore case. */
const anyOf = (marks: readonly RegExp[]) =>
  new RegExp(marks.map(({ source }) => source).join('|'), 'is');

const FILE_MARK = anyOf(TOOL_FILES);
const FOLDER_MARK = anyOf(TOOL_FOLDERS);
/** Every file is asked about, and this rules out nearly all of them in one pass. */
const MAY_BE_MARKED = /(^|\/)([.~@#$_]|icon|(eh)?thumbs|desktop|system )|:/i;

/** The path with all that marks it as a tool's own replaced. For any other, the path itself. */
export function withoutToolFileMarks(relative: string): string {
  if (!MAY_BE_MARKED.test(relative)) return relative;
  const names = relative.split('/');
  return names
    .map((name, i) => name.replace(i === names.length - 1 ? FILE_MARK : FOLDER_MARK, 'x'))
    .join('/');
}
