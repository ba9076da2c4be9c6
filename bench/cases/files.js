import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launch, scratchFolder } from '../support/scratch.js';
import { elapsed } from '../support/timing.js';

/** 100,000 files in 5,051 folders. `a0` to `a4` are a tenth of it. */
function makeTree() {
  const root = scratchFolder();
  for (let i = 0; i < 5000; i++) {
    const folder = join(root, `a${Math.floor(i / 100)}`, `b${i % 100}`);
    mkdirSync(folder, { recursive: true });
    for (let file = 0; file < 20; file++) writeFileSync(join(folder, `file-${file}.txt`), '');
  }
  return root;
}

/** Each loads its library, and returns a function that watches a tree for new files. */
const watchers = {
  async loopd() {
    const { FsEvent, Notifier, WatchManager } = await import('loopd/fs');
    return async (root, onFile) => {
      const manager = new WatchManager();
      void new Notifier(manager, ({ path }) => onFile(path)).loop();
      await manager.addWatch(root, FsEvent.CLOSE_WRITE | FsEvent.MOVED_TO, { recursive: true });
    };
  },
  async '@parcel/watcher'() {
    const { subscribe } = await import('@parcel/watcher');
    return (root, onFile) =>
      subscribe(root, (_error, events) => events.map(({ path }) => onFile(path)), {
        backend: 'inotify',
      });
  },
  async chokidar() {
    const { watch } = await import('chokidar');
    return (root, onFile) => once(watch(root, { ignoreInitial: true }).on('add', onFile), 'ready');
  },
};

const BURST = 20_000;
const burstPath = (root, i) => `${root}/a${i % 50}/b${(i * 7) % 100}/new-${i}`;

async function measure(load, root) {
  // The first reading of a folder that has changed writes its access time, which would swamp the rest.
  execFileSync('find', [root, '-false']);
  const watch = await load();
  const seen = new Set();
  const ready = await elapsed(() => watch(root, (path) => seen.add(path)));
  const memory = process.memoryUsage.rss() / 2 ** 20;

  const write = `for (let i = 0; i < ${BURST}; i++) fs.writeFileSync((${burstPath})(${JSON.stringify(root)}, i), 'x')`;
  const writer = launch(process.execPath, ['-e', write]);
  const before = process.cpuUsage();
  await once(writer, 'exit');
  for (let count = -1; count < seen.size && seen.size < BURST; await sleep(500)) count = seen.size;
  const { user, system } = process.cpuUsage(before);
  const paths = Array.from({ length: BURST }, (_, i) => burstPath(root, i));
  const missed = paths.filter((path) => !seen.has(path)).length;
  for (const path of paths) rmSync(path);
  return { ready, memory, cpu: (user + system) / 1000, missed };
}

const against = ['@parcel/watcher'];

export const cases = {
  watch: {
    setUp: makeTree,
    figures: [
      { title: 'Watch 100,000 files until ready', unit: 'ms', key: 'ready', against, target: 2 },
      { title: 'Memory when watching them', unit: 'MB', key: 'memory', against, target: 1 },
      { title: 'CPU for a burst of 20,000 files', unit: 'ms', key: 'cpu', against, target: 1 },
      { title: 'Files of that burst missed', unit: 'files', key: 'missed', limit: 1 },
    ],
    contenders: Object.fromEntries(
      Object.entries(watchers).map(([name, load]) => [name, (root) => measure(load, root)]),
    ),
  },
  'watch-growth': {
    setUp: makeTree,
    figures: [{ title: 'Cost of a watched file, 100,000 over 10,000', unit: 'ratio', limit: 1.5 }],
    contenders: {
      async loopd(root) {
        const watch = await watchers.loopd();
        const tenth = (from) =>
          elapsed(() =>
            Promise.all([0, 1, 2, 3, 4].map((i) => watch(join(root, `a${from + i}`), () => {}))),
          );
        await tenth(0);
        const small = await tenth(5);
        return (await elapsed(() => watch(root, () => {}))) / small / 10;
      },
    },
  },
};
