import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DAEMON_BACKENDS, expectIdle, jobStatus, watch } from '../../../support/inbox.js';
import { hasAddon } from '../../../support/platform.js';
import { writeFiles } from '../../../support/scoped.js';
import { HOLD, note, Site } from '../../../support/site.js';

const SHOW = note('$LOOPD_EVENT ${LOOPD_PATH#$PWD/in/}=$(cat "$LOOPD_PATH" 2>/dev/null)');

/** Updates a volume in the steps that the kubelet takes. */
class Volume {
  #updates = 0;
  #names = [];
  #dated;

  constructor(folder) {
    this.at = (name) => join(folder, name);
  }

  /** Writes the hidden copy, and returns the remaining steps. */
  stage(files) {
    const [old, dated] = [this.#dated, `..2026_01_31_12_00_00.${++this.#updates}`];
    const names = [...new Set(Object.keys(files).map((path) => path.split('/')[0]))];
    const [added, removed] = [
      names.filter((name) => !this.#names.includes(name)),
      this.#names.filter((name) => !names.includes(name)),
    ];
    [this.#dated, this.#names] = [dated, names];
    writeFiles(this.at(dated), files);
    return {
      swap: () => {
        fs.symlinkSync(dated, this.at('..data_tmp'));
        fs.renameSync(this.at('..data_tmp'), this.at('..data'));
      },
      link: () => {
        for (const name of added) fs.symlinkSync(`..data/${name}`, this.at(name));
      },
      tidy: () => {
        for (const name of removed) fs.unlinkSync(this.at(name));
        if (old) fs.rmSync(this.at(old), { recursive: true });
      },
    };
  }

  update(files) {
    for (const step of Object.values(this.stage(files))) step();
  }
}

describe.each([...DAEMON_BACKENDS, 'polling'])('a Kubernetes volume on %s', (backend) => {
  const first = { 'a.conf': '1', 'same.conf': 's', 'd/b.conf': '1', 'd/same.conf': 's' };
  const configFor = (options, run = SHOW) => {
    const own = watch({ backend, events: ['written', 'delete'], settle: '100ms', ...options });
    return { jobs: { job: { watch: own, run } } };
  };

  async function mounted(options, { at = 'in', run, files = first } = {}) {
    const site = new Site(configFor(options, run));
    const volume = new Volume(site.at(at));
    if (files) volume.update(files);
    let told = 0;
    /** Anything that should not have come shows up here, or in the next call. */
    const expectNext = async (...lines) => {
      await expect.poll(() => site.lines().length).toBeGreaterThanOrEqual(told + lines.length);
      await expect.poll(() => jobStatus(site)).toMatchObject({ files: { unfinished: 0 } });
      await expectIdle(site);
      expect(site.lines().slice(told).sort()).toEqual(lines);
      expect(await site.runs('job', 'skipped')).toEqual([]);
      told += lines.length;
    };
    return { site: await site.start(), volume, expectNext };
  }

  test('gets one event for each name that changes, comes or goes', async () => {
    const { volume, expectNext } = await mounted();
    volume.update({ ...first, 'a.conf': '2', 'd/b.conf': '2', 'e/new': 'n', '.env': 'n' });
    await expectNext('written .env=n', 'written a.conf=2', 'written d/b.conf=2', 'written e/new=n');
    volume.update({ 'same.conf': 's', 'd/same.conf': 's', '.env': 'n' });
    await expectNext('delete a.conf=', 'delete d/b.conf=', 'delete e/new=');
    volume.update({ ...first, '.env': 'n' });
    await expectNext('written a.conf=1', 'written d/b.conf=1');
  });

  test('gets them at the swap, and none for the hidden copy', async () => {
    const { site, volume, expectNext } = await mounted();
    const { swap, link } = volume.stage({ ...first, 'a.conf': '2', new: 'n' });
    link(); // As older kubelets do.
    site.write({ 'in/.fence': 'x' });
    await expectNext('written .fence=x');
    swap();
    await expectNext('written a.conf=2', 'written new=n');
  });

  test.each([
    ['recursive: false', { recursive: false }, 'a.conf'],
    ['an include', { include: 'b.*' }, 'd/b.conf'],
    ['dotfiles excluded', { exclude: ['.*', 'd'] }, 'a.conf'],
    ['quiet', { quiet: '200ms', exclude: 'd' }, 'a.conf'],
    ['the path of one file', { path: 'in/a.conf' }, 'a.conf'],
    ['the path of a folder in it', { path: 'in/d' }, 'd/b.conf'],
    ['the path of a file in that', { path: 'in/d/b.conf' }, 'd/b.conf'],
  ])('is followed with %s', async (_what, options, name) => {
    const { volume, expectNext } = await mounted(options);
    for (const text of ['2', '3']) {
      volume.update({ ...first, 'a.conf': text, 'd/b.conf': text });
      await expectNext(`written ${name}=${text}`);
    }
    volume.update({ 'same.conf': 's', 'd/same.conf': 's' });
    await expectNext(`delete ${name}=`);
    volume.update(first);
    await expectNext(`written ${name}=1`);
  });

  test('gives a watch on one file no run when another changes', async () => {
    const { volume, expectNext } = await mounted({ path: ['in/same.conf', 'in/a.conf'] });
    for (const text of ['2', '3']) {
      volume.update({ ...first, 'a.conf': text });
      await expectNext(`written a.conf=${text}`);
    }
  });

  test('is found below the watched folder', async () => {
    const { volume, expectNext } = await mounted({}, { at: 'in/x/secret' });
    volume.update({ ...first, 'a.conf': '2' });
    await expectNext('written x/secret/a.conf=2');
  });

  test('is found when it comes after the start', async () => {
    const { volume, expectNext } = await mounted({}, { files: null });
    volume.update({ a: '1', 'd/b': '1' });
    await expectNext('written a=1', 'written d/b=1');
    volume.update({ a: '1', 'd/b': '2' });
    await expectNext('written d/b=2');
  });

  test('gets one run for a file that two quick swaps change while it is queued', async () => {
    const { site, volume, expectNext } = await mounted({}, { run: `${SHOW}; ${HOLD}` });
    volume.update({ ...first, fence: 'x' });
    await site.expectStates('job', ['running']);
    volume.update({ ...first, fence: 'x', 'a.conf': '2' });
    volume.update({ ...first, fence: 'x', 'a.conf': '3' });
    await site.expectStates('job', ['running', 'queued']);
    volume.update({ ...first, fence: 'x', 'a.conf': '3', 'd/b.conf': '2' });
    await site.expectStates('job', ['running', 'queued', 'queued']);
    site.write({ go: '' });
    await expectNext('written a.conf=3', 'written d/b.conf=2', 'written fence=x');
  });

  test.each(['SIGTERM', 'SIGKILL'])('is caught up with after %s', async (signal) => {
    const files = { a: '1', same: 's', 'd/gone': 'g' };
    const { site, volume, expectNext } = await mounted({ initial: true, catchUp: true }, { files });
    await expectNext('written a=1', 'written d/gone=g', 'written same=s');
    await site.end(signal);
    volume.update({ a: '2', same: 's' });
    await site.start();
    await expectNext('delete d/gone=', 'written a=2');
    volume.update({ a: '3', same: 's' });
    await expectNext('written a=3');
  });

  test('is compared with what it held at the start, without catchUp', async () => {
    const { site, volume, expectNext } = await mounted();
    await site.end('SIGTERM');
    volume.update({ ...first, 'a.conf': '2', 'd/b.conf': '2' });
    await site.start();
    volume.update({ ...first, 'd/b.conf': '2' });
    await expectNext('written a.conf=1');
  });

  test('keeps its quiet through a crash', async () => {
    const { site, volume, expectNext } = await mounted({ quiet: '1h' });
    volume.update({ ...first, 'a.conf': '2' });
    await expect.poll(() => jobStatus(site)).toMatchObject({ files: { unfinished: 1 } });
    site.configure(configFor({ quiet: '2h' }));
    await site.client.reload();
    await site.end('SIGKILL');
    site.configure(configFor({ quiet: '10ms' }));
    await site.start();
    await expectNext('written a.conf=2');
  });

  test('loses no swap to a reload that replaces the watch', async () => {
    const { site, volume, expectNext } = await mounted();
    for (const text of ['2', '3', '4']) {
      site.configure(configFor({ exclude: text }));
      const reloaded = site.client.reload();
      volume.update({ ...first, 'a.conf': text });
      await reloaded;
      await expectNext(`written a.conf=${text}`);
    }
  });

  test('gets one run for each swap if include names ..data', async () => {
    const { volume, expectNext } = await mounted({ include: '..data', events: 'written' });
    for (const text of ['2', '3']) {
      volume.update({ ...first, 'a.conf': text, 'd/b.conf': text });
      await expectNext('written ..data=');
    }
  });

  test.runIf(hasAddon && backend === 'inotify')('still shows its swap as a move', async () => {
    const { site, volume, expectNext } = await mounted({ events: ['move', 'delete'] });
    volume.update({ ...first, 'a.conf': '2' });
    await expectNext('move ..data=');
    expect(await site.runs('job')).toMatchObject([{ event: { from: site.at('in/..data_tmp') } }]);
  });
});
