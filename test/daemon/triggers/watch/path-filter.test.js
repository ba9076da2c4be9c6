import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PathFilter } from '../../../../build/daemon/triggers/watch/path-filter.js';
import { tempFolder } from '../../../support/scoped.js';

const filterAt = (path, options) =>
  new PathFilter({ path, include: [], exclude: [], recursive: true, ...options }, []);
const isStaging = (name, include = []) => filterAt('/in', { include }).isStaging(`/in/${name}`);

test.each([
  '.report.csv.Xk29fQ',
  '.report.qzxkwv',
  '.~tmp~/a',
  'sub/.rsync-partial/deep/a',
  '.partial/a',
  '.rsynctmp/a',
  '.tmp/a.Xk29fQ',
  '.incomplete/a',
  '.stversions/a~20300101-120000.csv',
  '.syncthing.a.tmp',
  '~syncthing~a.tmp',
  '.unison.a.0f3c.unison.tmp',
  '.unison.d.0f3c.unison.tmp/a',
  'a.part',
  'a.PART',
  'a.3fa9c2d1.partial',
  'a.filepart',
  'a.crdownload',
  'a.download/a',
  'a.!qB',
  'a.ffs_tmp',
  'a.tmp',
  'a_.gstmp',
  'a._COPYING_',
  '.in.a.csv.',
  '.pureftpd-upload.5f3a.15.7c2.9d',
  '.goutputstream-4Z1QK2',
  '.nfs000000000001a2b300000004',
  '.fuse_hidden0000001a00000002',
  '.git/index.lock',
  '.git/objects/4f/tmp_obj_Xk29fQ',
  '.a.csv.~5f3a9c2d',
  'sub/.a.~7c2',
  'a.wkdownload',
  'a.1.crswap',
])('%s is staged', (name) => {
  expect(isStaging(name)).toBe(true);
});

test.each([
  '.hidden',
  '.env.backup',
  '.env.Sample',
  '.config.203001',
  '.bashrc.local1',
  '.tmp',
  '.nfsrc',
  '.department/a',
  '.templates/a',
  '.partners/a',
  'tmp/a',
  'partial/a',
  'part',
  'a.part.csv',
  'a.part1',
  'report.Xk29fQ',
  'yarn.lock',
  'sedatives',
  'sedeMilan',
  '.report.2024Q1',
  '.data.v2beta',
  '.git/HEAD',
])('%s is not staged', (name) => {
  expect(isStaging(name)).toBe(false);
});

test.each([
  '._a.csv',
  '~$b.xlsx',
  '.~lock.a.csv#',
  '.#a.csv',
  '.a.csv.swp',
  '.a.csv.kate-swp',
  '.DS_Store',
  '.localized',
  'Icon\r',
  'Thumbs.db',
  'thumbs.db:encryptable',
  'ehthumbs_vista.db',
  'Desktop.ini',
  'a.csv:Zone.Identifier',
  '.sync_0f3c9a1b2d4e.db-wal',
  '.nextcloudsync.log',
  '@eaDir/a.csv/SYNOPHOTO_THUMB_M.jpg',
  '@eaDir/a.csv@SynoEAStream',
  '.@__thumb/s100a.jpg',
  '.AppleDouble/a.csv',
  '__MACOSX/d/a.csv',
  '.Spotlight-V100/Store-V2/a',
  '.Trash-1000/files/a.csv',
  '#recycle/a.csv',
  '@Recycle/a.csv',
  '$RECYCLE.BIN/S-1-5/a.csv',
  'System Volume Information/a',
])('%j is a file of a tool at any depth, whatever extensions are included', (name) => {
  const include = ['*', '.*', '**/*', '*.{csv,xlsx,jpg,db,ini,log}', '*.csv*'];
  for (const path of [name, `d/e/${name}`])
    expect([isStaging(path), isStaging(path, include)]).toEqual([true, true]);
});

test.each([
  '_a.csv',
  'a._b.csv',
  '~a.csv',
  'a~$b.xlsx',
  '#a.csv',
  '.a.csv.~1~',
  'a.csv.~5f3a',
  'my-thumbs.db',
  'Thumbs.db.csv',
  'desktop.csv',
  'Icon',
  'a.swp',
  '.movie.swf',
  '@eaDir',
  '@eaDirect/a',
  'Thumbs.db/a',
  'recycle/a',
  '12:30.csv',
])('%s only looks like a file of a tool', (name) => {
  expect(isStaging(name)).toBe(false);
});

test('where a name leaves doubt, being private decides', () => {
  const names = ['partial/a', '.data.csv.bakomi', '.README.Sds693', 'sedXk29fQ', '.env.backup'];
  const root = tempFolder(Object.fromEntries(names.map((name) => [name, ''])));
  const verdicts = () => names.map((name) => filterAt(root).isStaging(join(root, name)));
  for (const name of names) chmodSync(join(root, name.split('/')[0]), 0o755);
  expect(verdicts()).toEqual([false, false, false, false, false]);
  for (const name of names) chmodSync(join(root, name.split('/')[0]), 0o700);
  expect(verdicts()).toEqual([true, true, true, true, false]);
});

test.each([
  ['a.part', '*.part', false],
  ['a.part', 'a.part', false],
  ['a.part', '*.{csv,part}', false],
  ['.syncthing.a.tmp', '.syncthing.*', false],
  ['.rsync-partial/a.csv', '.rsync-partial/*', false],
  ['.a.csv.~5f3a', '.*.~*', false],
  ['d/._a.csv', '._*', false],
  ['~$b.xlsx', '~$*', false],
  ['.~lock.a.csv#', '.~lock.*', false],
  ['d/.DS_Store', '.DS_Store', false],
  ['Thumbs.db', 'Thumbs.db', false],
  ['d/@eaDir/a/b.jpg', '**/@eaDir/**', false],
  ['.@__thumb/a.jpg', '.@__thumb/*', false],
  ['._a.tmp', '*.tmp', true],
  ['@eaDir/a.part', '*.part', true],
  ['a.part', '*', true],
  ['a.part', 'a.*', true],
  ['.a.csv.Xk29fQ', '.*', true],
  ['.a.csv.Xk29fQ', '*.csv*', true],
  ['.rsync-partial/a.csv', '*.csv', true],
  ['sub/.~tmp~/a.csv', 'sub/**', true],
])('whether %s is staged when include is %s: %s', (name, glob, staged) => {
  expect(isStaging(name, [glob])).toBe(staged);
});

test('the watched path itself, and what lies above it, is never staged', () => {
  expect(filterAt('/in/a.part').isStaging('/in/a.part')).toBe(false);
  expect(filterAt('/.partial/in').isStaging('/.partial/in/a')).toBe(false);
});

test('the rules of .gitignore files take no more memory as folders come and go', () => {
  const root = tempFolder({ '.gitignore': '*.log' });
  const filter = filterAt(root, { gitignore: true });
  const heapAfter = (from, to) => {
    for (let i = from; i < to; i++) filter.ignores(join(root, `build-${i}/file`), false);
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = heapAfter(0, 20_001);
  expect(heapAfter(20_001, 100_005) - before).toBeLessThan(2 ** 21);
  expect(filter.ignores(join(root, 'd/a.log'), false)).toBe(true);
});
