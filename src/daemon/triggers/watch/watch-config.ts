import { existsSync, statSync } from 'node:fs';
import { extname, join } from 'node:path';
import { type BackendName, FsEvent } from '../../../fs/index.js';
import { resolvePath } from '../../settings/find-config.js';
import type { JobSource, Values } from '../../settings/kind.js';
import { faultOfTemplate } from './awaited-names.js';
import { EVENT_NAMES, parseEventName, rawMask } from './watch-events.js';

export interface WatchConfig {
  readonly kind: 'watch';
  readonly path: string;
  readonly events: readonly string[];
  readonly recursive: boolean;
  readonly include: readonly string[];
  readonly exclude: readonly string[];
  readonly gitignore: boolean;
  readonly backend: BackendName | 'auto';
  readonly settle: number;
  readonly quiet?: number | undefined;
  readonly waitFor?: readonly string[] | undefined;
  readonly maxWait?: number | undefined;
  readonly noLoop: boolean;
  readonly initial: boolean;
  readonly catchUp: boolean;
}

export function watchSchema(values: Values) {
  const { z, withShortForm, section, text, oneOrList, parsedBy, flag, choice, period } = values;
  const globs = z.union([text.transform((glob) => [glob]), z.array(text)]).default([]);
  const eventName = z.string().meta({ examples: EVENT_NAMES }).transform(parsedBy(parseEventName));

  return withShortForm(
    text,
    (path) => ({ path }),
    section({
      path: oneOrList(text).describe('A file or folder, or several. It need not exist yet.'),
      events: oneOrList(eventName)
        .default(['written'])
        .describe('Default: written, a file that is complete.'),
      recursive: flag.default(true).describe('Also watch subfolders. Default: true.'),
      include: globs.describe('Only paths that match one of these globs.'),
      exclude: globs.describe('No paths that match one of these globs.'),
      gitignore: flag.default(false).describe('Leave out what .gitignore files do.'),
      backend: choice('auto', 'inotify', 'chokidar', 'polling').default('auto'),
      settle: period
        .default(1000)
        .describe(
          'How long a file must be still to count as complete, where its close cannot be seen.',
        ),
      quiet: period
        .optional()
        .describe('How long each file must be left alone before it counts as written.'),
      waitFor: oneOrList(text)
        .optional()
        .describe('Hold each file until its companion is written too, such as "{name}.md5".'),
      maxWait: period
        .optional()
        .describe('How long a file waits for that, before its run fails. Default: 1h.'),
      noLoop: flag
        .default(false)
        .describe("Skip what happens to a file during that file's own run."),
      initial: flag.default(false).describe('Run for the files that are there at the first start.'),
      catchUp: flag.optional().describe('Run for files that changed while the daemon was down.'),
    }),
  );
}

type ParsedWatch = ReturnType<typeof watchSchema>['_output'];

/** One for each of its paths. `index` is its place in the job's list. */
export function resolveWatch(
  watch: ParsedWatch,
  index: number,
  jobCatchesUp: boolean,
  { folder, report }: JobSource,
): WatchConfig[] {
  const refuse = (key: string, message: string) => report(message, 'watch', index, key);
  const { events, catchUp = jobCatchesUp } = watch;
  const written = events.includes('written');
  if (!(rawMask(events) & FsEvent.ALL_EVENTS) && !written && !events.includes('move'))
    refuse('events', 'These are only flags. Add an event, such as written');
  for (const key of ['quiet', 'waitFor'] as const)
    if (watch[key] !== undefined && !written)
      refuse(key, 'This applies to the event written. Add that, or remove this');
  if (watch.maxWait !== undefined && !watch.waitFor)
    refuse('maxWait', 'This has no effect without waitFor. Add that, or remove this');
  for (const fault of watch.waitFor?.map(faultOfTemplate) ?? [])
    if (fault) refuse('waitFor', fault);
  return watch.path.map((given) => {
    const path = resolvePath(folder, given);
    if (/[*?]/.test(given) && !existsSync(path))
      refuse('path', 'A path is not a glob. Name the folder, and put the pattern in include');
    return { kind: 'watch', ...watch, path, catchUp };
  });
}

/** The one file that a watch can report, if it cannot report several. */
export function onlyFile({ path, include, recursive }: WatchConfig): string | undefined {
  const [glob, ...more] = include;
  if (!isFolder(path, glob !== undefined)) return path;
  if (glob === undefined || more.length > 0 || /[*?[{(!]/.test(glob)) return undefined;
  // A bare name matches at any depth.
  return !recursive || glob.includes('/') ? join(path, glob) : undefined;
}

function isFolder(path: string, hasGlobs: boolean): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // It need not exist yet, and then its name is all there is to go by.
    return hasGlobs || !/^\.(?!d$)[a-z]\w*$/i.test(extname(path));
  }
}
