import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ClosedError, UnsupportedError } from 'loopd';
import { FsEvent, Notifier, WatchManager } from 'loopd/fs';
import { describe, expect, test } from 'vitest';
import { FileRecorder } from '../fixtures/file-recorder.js';
import { hasAddon } from '../support/platform.js';
import { closing, tempFolder, virtualClock } from '../support/scoped.js';
import { BACKENDS, watching } from '../support/watching.js';

const { CREATE, DELETE, CLOSE_WRITE } = FsEvent;

async function setUp(options, mask = CREATE | DELETE) {
  const root = tempFolder();
  const manager = closing(new WatchManager(options));
  const id = await manager.addWatch(root, mask);
  return { root, manager, id, touch: (name) => writeFileSync(join(root, name), '') };
}

test('watches are looked up by id and by path, and removed', async () => {
  const { root, manager, id } = await setUp();
  expect([manager.getPath(id), manager.getWatchId(`${root}/.`), manager.watchCount]).toEqual([
    root,
    id,
    1,
  ]);
  expect(manager.getBackend(id)).toBe(hasAddon ? 'inotify' : 'chokidar');
  expect([await manager.removeWatch(id), await manager.removeWatch(id)]).toEqual([true, false]);
  expect([manager.getPath(id), manager.getWatchId(root), manager.watchCount]).toEqual([
    undefined,
    undefined,
    0,
  ]);
  expect(manager.close()).toBe(manager.close());
  await expect(manager.addWatch(root, CREATE)).rejects.toThrow(ClosedError);
});

test('bad input is refused by name', async () => {
  const { root, manager, touch } = await setUp({ backend: 'chokidar' });
  touch('file');
  symlinkSync(root, `${root}/link`);
  const refusal = (...args) => expect(manager.addWatch(...args)).rejects;
  await refusal(root, FsEvent.OPEN | FsEvent.ATTRIB | CREATE).toThrow(UnsupportedError);
  await refusal(root, FsEvent.OPEN | FsEvent.ATTRIB).toThrow(
    /chokidar backend cannot report ATTRIB, OPEN/,
  );
  await refusal(`${root}/missing`, CREATE).toThrow(/ENOENT.*missing/);
  await refusal(`${root}/file`, CREATE | FsEvent.ONLYDIR).toThrow(/a folder/);
  await refusal(`${root}/link`, CREATE | FsEvent.ONLYDIR | FsEvent.DONT_FOLLOW).toThrow(/a folder/);
  for (const mask of [0, FsEvent.ONESHOT, 'CREATE', 0x10_0001])
    await refusal(root, mask).toThrow(/the mask/);
  expect(() => new WatchManager({ backend: 'kqueue' })).toThrow(/one of auto, inotify/);
  expect(manager.watchCount).toBe(1);
});

describe.each(BACKENDS)('on %s', (backend) => {
  test('watching a path again replaces its mask, or adds to it', async () => {
    const { root, at, id, manager, sees, lines } = await watching(backend, {
      mask: CREATE,
      recursive: false,
    });
    expect(await manager.addWatch(root, DELETE)).toBe(id);
    expect(await manager.addWatch(root, CLOSE_WRITE | FsEvent.MASK_ADD, { recursive: true })).toBe(
      id,
    );
    writeFileSync(at('a'), '');
    await sees(CLOSE_WRITE, 'a');
    rmSync(at('a'));
    await sees(DELETE, 'a');
    expect([lines(), manager.watchCount]).toEqual([['CLOSE_WRITE a', 'DELETE a'], 1]);
  });

  test('ONESHOT ends the watch at its first event', async () => {
    const { at, manager, events } = await watching(backend, { mask: CREATE | FsEvent.ONESHOT });
    for (const name of 'abc') writeFileSync(at(name), '');
    await expect.poll(() => [manager.watchCount, events.length]).toEqual([0, 1]);
  });

  test('DONT_FOLLOW watches the link, not what it leads to', async () => {
    const prepare = (at) => symlinkSync('real', at('link'));
    const mask = CREATE | DELETE | FsEvent.DONT_FOLLOW;
    const { at, sees, lines } = await watching(backend, {
      files: { 'real/old': '' },
      target: 'link',
      prepare,
      mask,
    });
    writeFileSync(at('real/new'), '');
    rmSync(at('link'));
    await sees(DELETE, 'link');
    expect(lines()).toEqual(['DELETE link']);
  });
});

test.each([
  ['this thread', async () => new FileRecorder()],
  ['a worker', () => FileRecorder.spawn()],
])('an FsEventHandler on %s gets each event at its method', async (_place, create) => {
  const { root, manager, touch } = await setUp();
  const handler = closing(await create());
  const notifier = new Notifier(manager, handler);
  for (const step of [() => touch('bad'), () => touch('a'), () => rmSync(`${root}/a`)]) {
    step();
    expect(await notifier.processEvents()).toBe(1);
  }
  expect(await handler.call('report')).toEqual(['onError refused', 'onCreate a', 'onDefault a']);
});

test('stop ends the loop, and resume delivers what waited', async () => {
  const { manager, touch } = await setUp();
  const names = [];
  const notifier = new Notifier(manager, ({ name }) => names.push(name) === 1 && notifier.stop());
  for (const name of 'abc') touch(name);
  await notifier.loop();
  expect(names).toHaveLength(1);
  notifier.resume();
  await expect.poll(() => names.toSorted()).toEqual(['a', 'b', 'c']);
  const looping = notifier.loop();
  await manager.close();
  await looping;
});

test('processEvents gives up after its time', async () => {
  const { manager } = await setUp();
  const clock = virtualClock();
  const processing = new Notifier(manager, () => {}).processEvents(60_000);
  await clock.advance(60_000);
  expect(await processing).toBe(0);
  await expect(new Notifier(manager).loop()).rejects.toThrow(/no handler/);
});

test('events past the capacity give way to an overflow', async () => {
  const { manager, touch } = await setUp({ capacity: 2 });
  for (const name of 'abcde') touch(name);
  await expect.poll(() => manager.feed.length).toBe(3);
  await manager.close();
  const masks = [];
  for await (const { mask } of new Notifier(manager)) masks.push(mask);
  expect(masks).toEqual([CREATE, CREATE, FsEvent.Q_OVERFLOW]);
});

test("a settle time longer than Node's timers can count is still waited for", async () => {
  const watch = await watching('chokidar', { files: { old: '' }, settle: 2 ** 32 });
  writeFileSync(watch.at('new'), 'x');
  await watch.sees(CREATE, 'new');
  rmSync(watch.at('old'));
  await watch.sees(DELETE, 'old');
  expect(watch.paths(CLOSE_WRITE)).toEqual([]);
});
