// What every backend promises.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import fc from 'fast-check';
import { FsEvent, pathBytes } from 'loopd/fs';
import { describe, expect, test } from 'vitest';
import { available, DROP_ROOT } from '../../support/platform.js';
import { run, runScript } from '../../support/processes.js';
import { tempFolder, writeFiles } from '../../support/scoped.js';
import { BACKENDS, watching } from '../../support/watching.js';

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, DELETE_SELF, MOVED_FROM, MOVED_TO, Q_OVERFLOW } =
  FsEvent;
const WRITTEN = CLOSE_WRITE | MOVED_TO;
const hasNamespaces = available('user namespaces', 'unshare', '-Ur', 'true');

describe.each(BACKENDS)('%s', (backend) => {
  test('reports the life of a file', async () => {
    const { at, id, root, events, sees, lines } = await watching(backend, { files: { old: '' } });
    fs.writeFileSync(at('a'), 'text');
    await sees(CLOSE_WRITE, 'a');
    fs.renameSync(at('a'), at('b'));
    await sees(MOVED_TO, 'b');
    fs.rmSync(at('b'));
    await sees(DELETE, 'b');
    expect(lines()).toEqual([
      'CREATE a',
      'MODIFY a',
      'CLOSE_WRITE a',
      'MOVED_FROM a',
      'MOVED_TO b',
      'DELETE b',
    ]);
    expect(events[0]).toMatchObject({
      watchId: id,
      cookie: 0,
      dir: root,
      name: 'a',
      path: at('a'),
      isDir: false,
    });
    expect([events[3].cookie > 0, events[3].cookie]).toEqual([true, events[4].cookie]);
  });

  test('reports every file of a deep tree that is made, copied or moved in at once', async () => {
    const names = Array.from({ length: 60 }, (_, i) => `${'d/'.repeat(i % 12)}e${i % 3}/f${i}`);
    const files = Object.fromEntries(names.map((name) => [name, name]));
    // The default, since cp runs meanwhile, and a writer held up for longer looks finished.
    const { at, paths, fence } = await watching(backend, { settle: 1000 });
    writeFiles(at('made'), files);
    const source = tempFolder(files);
    await run('cp', ['-r', source, at('copied')]);
    fs.renameSync(source, at('moved'));
    const expected = ['made', 'copied', 'moved'].flatMap((top) =>
      names.map((name) => `${top}/${name}`),
    );
    await expect.poll(() => new Set(paths(CLOSE_WRITE)).size).toBe(expected.length);
    await fence();
    expect(paths(CLOSE_WRITE).sort()).toEqual(expected.sort());
    expect(new Set(paths(CREATE)).size).toBe(paths(CREATE).length);
  });

  test('gives the new path after a folder is renamed, and nothing after it has left', async () => {
    const { at, sees, lines, fence, events } = await watching(backend, {
      files: { 'a/b/old': 'x' },
    });
    fs.renameSync(at('a'), at('z'));
    await sees(MOVED_TO, 'z');
    fs.writeFileSync(at('z/b/new'), '');
    await sees(CLOSE_WRITE, 'z/b/new');
    expect(lines()).toEqual([
      'MOVED_FROM,ISDIR a',
      'MOVED_TO,ISDIR z',
      'CREATE z/b/new',
      'CLOSE_WRITE z/b/new',
    ]);
    const outside = join(tempFolder(), 'z');
    fs.renameSync(at('z'), outside);
    await sees(MOVED_FROM | DELETE, 'z');
    events.length = 0;
    fs.writeFileSync(join(outside, 'b/elsewhere'), '');
    await fence();
    expect(lines()).toEqual([]);
  });

  test('carries on when the watched folder is deleted and made again', async () => {
    const { at, sees, paths } = await watching(backend, {
      files: { 'up/box/old': '' },
      target: 'up/box',
    });
    for (const [round, top] of ['up/box', 'up'].entries()) {
      fs.rmSync(at(top), { recursive: true });
      await expect.poll(() => paths(DELETE_SELF)).toHaveLength(round + 1);
      writeFiles(at('up/box'), { [round]: 'x' });
      await sees(WRITTEN, `up/box/${round}`);
    }
    fs.rmSync(at('up/box'), { recursive: true });
    writeFiles(at('up/box'), { quick: 'x' });
    await sees(WRITTEN, 'up/box/quick');
    fs.writeFileSync(at('up/box/last'), 'x');
    await sees(WRITTEN, 'up/box/last');
  });

  test('waits for a path that does not exist yet', async () => {
    const { at, sees } = await watching(backend, { target: 'a/b/c', allowMissing: true });
    writeFiles(at('a/b/c'), { 'd/file': 'x' });
    await sees(WRITTEN, 'a/b/c/d/file');
  });

  test('reports each save of an editor that renames over the watched file, once', async () => {
    const { at, paths } = await watching(backend, { files: { doc: '' }, target: 'doc' });
    for (let save = 1; save <= 5; save++) {
      fs.writeFileSync(at('doc.tmp'), `version ${save}`);
      fs.renameSync(at('doc.tmp'), at('doc'));
      await expect.poll(() => paths(WRITTEN).length).toBeGreaterThanOrEqual(save);
    }
    fs.rmSync(at('doc'));
    await expect.poll(() => paths(DELETE_SELF)).toEqual(['doc']);
    expect(paths(WRITTEN)).toEqual(Array(5).fill('doc'));
  });

  test('reports a file that is written slowly as modified meanwhile, and as written once', async () => {
    const { at, paths, fence, sees } = await watching(backend, { settle: 1500 });
    const fd = fs.openSync(at('log'), 'a');
    for (let part = 0; part < 5; part++) {
      const before = paths(MODIFY).length;
      fs.writeSync(fd, 'line\n');
      await expect.poll(() => paths(MODIFY).length).toBeGreaterThan(before);
    }
    expect(paths(WRITTEN)).toEqual([]);
    fs.closeSync(fd);
    await sees(WRITTEN, 'log');
    await fence();
    expect(paths(WRITTEN)).toEqual(['log']);
  });

  test("finds what was missed when the kernel's queue overflows", async () => {
    const files = { 'noisy/a': '', 'noisy/b': '', 'calm/changed': '', 'calm/gone/deep': '' };
    const { at, sees, paths } = await watching(backend, { files });
    // This thread does not yield, so nothing reads the queue.
    const limit = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
    const fds = ['a', 'b'].map((name) => fs.openSync(at(`noisy/${name}`), 'w'));
    for (let i = 0; i <= limit; i++) fs.writeSync(fds[i % 2], 'x', 0);
    for (const fd of fds) fs.closeSync(fd);
    writeFiles(at('calm'), { changed: 'now', 'new/file': 'x' });
    fs.rmSync(at('calm/gone'), { recursive: true });
    await sees(WRITTEN, 'calm/changed');
    await sees(WRITTEN, 'calm/new/file');
    await sees(DELETE, 'calm/gone/deep');
    expect(paths(Q_OVERFLOW)).toEqual(backend === 'polling' ? [] : ['']);
  });

  const watchScript = (root, then) => `
    import fs from 'node:fs';
    import { FsEvent, Notifier, WatchManager } from 'loopd/fs';
    const manager = new WatchManager({ backend: '${backend}', settle: 20, onWarning: (w) => console.log(w.message) });
    await manager.removeWatch(await manager.addWatch('${root}/ok', FsEvent.CREATE)); // Loads the backend.
    ${then}`;

  test.runIf(hasNamespaces)('names the sysctl when the watch limit is reached', async () => {
    const root = tempFolder(
      Object.fromEntries([...'abcdefghijklmnop', 'ok'].map((name) => [`${name}/x`, ''])),
    );
    const script = watchScript(
      root,
      `fs.writeFileSync('/proc/sys/user/max_inotify_watches', '10');
       const adding = manager.addWatch('${root}', FsEvent.CREATE, { recursive: true });
       console.log(await adding.then(() => 'watching', (error) => error.message), manager.watchCount);
       await manager.close();`,
    );
    const { stdout } = await run('unshare', [
      '-Ur',
      process.execPath,
      '--input-type=module',
      '-e',
      script,
    ]);
    expect(stdout).toMatch(
      backend === 'polling' ? /^watching 1/ : /Raise the sysctl fs.inotify.max_user_watches.* 0\n$/,
    );
  });

  test('reports a link that is replaced by another', async () => {
    const prepare = (at) => fs.symlinkSync('one', at('in/link'));
    const files = { 'in/one': '', 'in/two': '' };
    const { at, sees } = await watching(backend, { files, target: 'in', prepare });
    fs.symlinkSync('two', at('next'));
    fs.renameSync(at('next'), at('in/link'));
    await sees(CREATE | MOVED_TO, 'in/link');
  });

  test('warns of a symlink loop and an unreadable folder, and watches the rest', async () => {
    const root = tempFolder({ 'ok/x': '' });
    for (const folder of [root, `${root}/ok`]) fs.chmodSync(folder, 0o777);
    fs.symlinkSync('..', `${root}/ok/loop`);
    fs.mkdirSync(`${root}/secret`, 0);
    const { stdout } = await runScript(
      watchScript(
        root,
        `${DROP_ROOT}
         await manager.addWatch('${root}', FsEvent.CLOSE_WRITE, { recursive: true });
         fs.writeFileSync('${root}/ok/file', 'x');
         for await (const { name } of new Notifier(manager)) { console.log(name); await manager.close(); }`,
      ),
    );
    fs.chmodSync(`${root}/secret`, 0o700);
    expect(stdout).toMatch(/ok\/loop is a symlink loop/);
    expect(stdout).toMatch(/Cannot watch .*secret: EACCES/);
    expect(stdout).toMatch(/\nfile\n$/);
  });

  test('passes odd names on unchanged', async () => {
    const names = [
      'a b',
      `it's "x"`,
      '$(touch y)',
      'two\nlines',
      '-rf',
      '*',
      'back\\slash',
      'é日本',
      'x~',
      '.x.swp',
    ];
    const { root, paths } = await watching(backend);
    writeFiles(root, Object.fromEntries(names.map((name) => [name, 'x'])));
    await expect.poll(() => paths(WRITTEN).sort()).toEqual(names.sort());
  });

  test('never garbles a name that is not UTF-8', async () => {
    const { root, events, warnings } = await watching(backend);
    const folder = Buffer.concat([Buffer.from(`${root}/é`), Buffer.of(0xff)]);
    const file = Buffer.concat([folder, Buffer.of(0x2f, 0xe9, 0x80)]);
    fs.mkdirSync(folder);
    fs.writeFileSync(file, 'x');
    const written = () =>
      events.filter(({ mask }) => mask & CLOSE_WRITE).map(({ path }) => pathBytes(path));
    if (backend === 'inotify') await expect.poll(written).toEqual([file]);
    else await expect.poll(() => [warnings[0]?.code, events]).toEqual(['RAW_NAME', []]);
  });

  test('stays out of subfolders unless recursive, and out of what is ignored', async () => {
    const ignore = (path) => path.endsWith('skip');
    for (const options of [{ recursive: false }, { ignore }]) {
      const { root, fence, paths } = await watching(backend, {
        files: { 'skip/old': '' },
        ...options,
      });
      writeFiles(root, { 'skip/new': 'x', 'new-skip/new': 'x', kept: 'x' });
      await fence();
      await expect.poll(() => paths(WRITTEN)).toEqual(['kept']);
    }
  });

  test.each(['real', 'real/file'])(
    'follows a watched link to %s, under its own name',
    async (target) => {
      const prepare = (at) => fs.symlinkSync(at(target), at('link'));
      const { at, sees } = await watching(backend, {
        files: { 'real/file': '' },
        target: 'link',
        prepare,
      });
      fs.writeFileSync(at('real/file'), 'x');
      await sees(WRITTEN, target === 'real' ? 'link/file' : 'link');
    },
  );

  test('random operations, replayed from the events, give the tree that is on disk', async () => {
    const path = fc
      .array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 3 })
      .map((p) => p.join('/'));
    const kind = fc.constantFrom(
      'write',
      'write',
      'mkdir',
      'mkdir',
      'move',
      'move',
      'move',
      'remove',
      'yield',
    );
    const steps = fc.array(fc.tuple(kind, path, path), { minLength: 40, maxLength: 80 });
    const property = fc.asyncProperty(steps, async (script) => {
      const { root, at, events, manager, fence } = await watching(backend, { settle: 10 });
      const operations = {
        write: (name) => writeFiles(root, { [name]: name }),
        mkdir: (name) => fs.mkdirSync(at(name), { recursive: true }),
        move: (from, to) => fs.renameSync(at(from), at(to)),
        remove: (name) => fs.rmSync(at(name), { recursive: true }),
      };
      for (const [name, ...args] of script) {
        if (name === 'yield') await new Promise(setImmediate);
        try {
          operations[name]?.(...args);
        } catch {
          // Many random operations make no sense, and the system refuses them.
        }
      }
      await fence();
      const onDisk = execFileSync(
        'find',
        ['.', '-mindepth', '1', '!', '-name', 'fence*', '-printf', '%P %y\n'],
        { cwd: root },
      );
      await expect
        .poll(() => replay(root, events), { timeout: 10_000 })
        .toEqual(`${onDisk}`.split('\n').filter(Boolean).sort());
      await manager.close();
    });
    const numRuns = Number(process.env.FS_RUNS ?? (backend === 'inotify' ? 60 : 10));
    await fc.assert(property, { seed: 2026, numRuns, endOnFailure: true });
  });
});

function replay(root, events) {
  const tree = new Map();
  const moving = new Map();
  const cut = (top) => {
    const under = [...tree].filter(([path]) => path === top || path.startsWith(`${top}/`));
    for (const [path] of under) tree.delete(path);
    return under.map(([path, type]) => [path.slice(top.length), type]);
  };
  for (const { mask, cookie, isDir, path: absolute } of events) {
    const path = relative(root, absolute);
    if (mask & (DELETE | MOVED_FROM)) moving.set(cookie, cut(path));
    if (!(mask & (CREATE | MOVED_TO))) continue;
    expect(dirname(path) === '.' || tree.get(dirname(path)) === 'd', `the parent of ${path}`).toBe(
      true,
    );
    cut(path);
    tree.set(path, isDir ? 'd' : 'f');
    for (const [rest, type] of (cookie && moving.get(cookie)) || []) tree.set(path + rest, type);
  }
  return [...tree]
    .map((entry) => entry.join(' '))
    .filter((line) => !line.startsWith('fence'))
    .sort();
}
