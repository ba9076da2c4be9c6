import { onlyFile, type WatchConfig } from './watch-config.js';

/** Such as "Files in ./in that match *.csv, on delete". It leaves out what is the default. */
export function watchInWords(config: WatchConfig, near: (path: string) => string): string {
  const { path, include, exclude, gitignore, recursive, events, waitFor = [] } = config;
  const isFile = onlyFile(config) === path;
  const matching = include.length > 0 ? ` that match ${include.join(' or ')}` : '';
  const clauses = [
    `${isFile ? 'The file' : 'Files in'} ${near(path)}${matching}`,
    exclude.length > 0 && `except ${exclude.join(' and ')}`,
    gitignore && 'without what git ignores',
    !recursive && !isFile && 'without subfolders',
    events.join() !== 'written' && `on ${events.join(' or ')}`,
    waitFor.length > 0 && `waiting for ${waitFor.join(' and ')}`,
  ];
  return clauses.filter(Boolean).join(', ');
}
