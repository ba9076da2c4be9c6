// The first sequence here was traced from Firefox 153 with inotifywait.
import * as fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ReservedNames } from '../../../../build/daemon/triggers/watch/files/reserved-names.js';
import { CONTENT, DAEMON_BACKENDS, jobStatus, settled, watch } from '../../../support/inbox.js';
import { tempFolder } from '../../../support/scoped.js';
import { HOLD, running } from '../../../support/site.js';

const rename = (site, from, to) => fs.renameSync(site.at(`in/${from}`), site.at(`in/${to}`));
const isHeld = (site) => site.daemon.prints(/a\.csv is empty, and does not count as written while/);
const expectWaiting = (site, unfinished) =>
  expect.poll(() => jobStatus(site)).toMatchObject({ files: { unfinished } });

describe.each([...DAEMON_BACKENDS, 'polling'])('a download on %s', (backend) => {
  const watching = (options, files = { 'in/old.tmp': '' }, run = CONTENT) =>
    running({ job: { watch: watch({ backend, ...options }), run } }, { files });

  /** For what the backend has no part in. */
  const testOnce = test.runIf(backend === DAEMON_BACKENDS[0]);

  async function expectOneRun(site, line = 'a.csv=whole') {
    await expect.poll(() => site.lines()).toContain(line);
    expect(await settled(site)).toEqual([line]);
    expect(await site.runs('job', 'skipped')).toEqual([]);
  }

  test.each([
    ['a plain watch', {}],
    ['quiet', { quiet: '100ms' }],
    ['an include', { include: '*.csv', exclude: '*.part' }],
  ])('by Firefox gets one run, when it is whole, with %s', async (_what, options) => {
    const site = await watching(options);
    site.write({ 'in/Tc5WP-IH.csv': '' });
    fs.rmSync(site.at('in/Tc5WP-IH.csv'));
    site.write({ 'in/Tc5WP-IH.csv.part': 'who', 'in/a.csv': '' });
    await isHeld(site);
    rename(site, 'Tc5WP-IH.csv.part', 'a.Gx2TPw4d.csv.part');
    expect(await settled(site)).toEqual([]);
    fs.appendFileSync(site.at('in/a.Gx2TPw4d.csv.part'), 'le');
    rename(site, 'a.Gx2TPw4d.csv.part', 'a.csv');
    await expectOneRun(site);
  });

  test('that reserves its name first, and really is empty, gets one run at its end', async () => {
    const site = await watching();
    site.write({ 'in/a.csv': '', 'in/a.csv.part': '' });
    await isHeld(site);
    expect(await settled(site)).toEqual([]);
    rename(site, 'a.csv.part', 'a.csv');
    await expectOneRun(site, 'a.csv=');
  });

  test('that is cancelled gets no run', async () => {
    const site = await watching();
    site.write({ 'in/a.csv': '', 'in/a.csv.part': 'who' });
    await isHeld(site);
    for (const name of ['in/a.csv.part', 'in/a.csv']) fs.rmSync(site.at(name));
    await expectWaiting(site, 0);
    expect(await settled(site)).toEqual([]);
    expect(await site.runs('job', 'skipped')).toEqual([]);
  });

  testOnce('holds up no other empty file, and its own only while it is there', async () => {
    const site = await watching();
    site.write({ 'in/a.csv.part': 'who', 'in/a.csv': '', 'in/b.csv': '' });
    await isHeld(site);
    await site.expectOut(['b.csv=']);
    fs.rmSync(site.at('in/a.csv.part'));
    await site.expectOut(['b.csv=', 'a.csv=']);
  });

  testOnce(
    'that a first scan finds, and that ends while the daemon is dead, gets one run',
    async () => {
      const site = await watching({ initial: true }, { 'in/a.csv': '', 'in/a.csv.part': 'whole' });
      await isHeld(site);
      await settled(site);
      await site.end('SIGTERM');
      await site.start();
      await isHeld(site);
      await site.end('SIGKILL');
      rename(site, 'a.csv.part', 'a.csv');
      await site.start();
      await expectOneRun(site);
    },
  );

  test('is waited for by a watch on that one file', async () => {
    const site = await watching({ path: 'in/a.csv' });
    site.write({ 'in/a.csv.part': 'whole', 'in/a.csv': '' });
    await isHeld(site);
    rename(site, 'a.csv.part', 'a.csv');
    await site.expectOut(['a.csv=whole']);
  });

  testOnce('that begins after the empty file was queued takes over its run', async () => {
    const site = await watching({}, undefined, `${CONTENT}; ${HOLD}`);
    site.write({ 'in/fence': 'x' });
    await site.expectStates('job', ['running']);
    site.write({ 'in/a.csv': '' });
    await site.expectStates('job', ['running', 'queued']);
    site.write({ 'in/a.csv.part': 'whole', go: '' });
    await site.expectStates('job', ['succeeded', 'delayed']);
    rename(site, 'a.csv.part', 'a.csv');
    await expectOneRun(site);
  });

  testOnce('is not one if include names its staging file', async () => {
    const site = await watching({ include: ['*.csv', '*.part'] });
    site.write({ 'in/a.csv.part': 'x', 'in/a.csv': '' });
    await expect.poll(() => site.lines().sort()).toEqual(['a.csv.part=x', 'a.csv=']);
  });
});

describe('an empty file', () => {
  function isReserved(name, beside, prepare) {
    const folder = tempFolder({ [name]: '', [beside]: 'x' });
    prepare?.(`${folder}/${beside}`);
    const stats = fs.statSync(`${folder}/${name}`, { bigint: true });
    return new ReservedNames(() => false).stagingFileFor(`${folder}/${name}`, stats) !== undefined;
  }

  test.each([
    ['a.csv', 'a.csv.part', true],
    ['a.b.tar.gz', 'a.Yu3Cd8ks.b.tar.gz.part', true],
    ['report(1).csv', 'report(1).Y-mdTZ8j.csv.part', true],
    ['noext', 'noext.V_BiTa7W.part', true],
    ['noext', 'NfThMtuO.part', true],
    ['a.csv', 'a.csv.3fa9c2d1.partial', true],
    ['a.csv', 'a.csv.crdownload', true],
    ['a.csv', 'a.csv.crswap', true],
    ['a.csv', 'a.csv.wkdownload', true],
    ['a.csv', 'a.csv.download/a.csv', true],
    ['a.csv', 'b.csv.part', false],
    ['a.csv', 'aa.csv.part', false],
    ['a.csv', 'a.csv.gz.part', false],
    ['a', 'a.csv.part', false],
    ['a.csv', 'download.csv.part', false],
    ['a.csv', 'report_1.csv.part', false],
    ['a.csv', 'Tc5WP-IH.zip.part', false],
    ['a.csv', 'd/a.csv.part', false],
    ['a.csv', 'a.csv.bak', false],
  ])('whether %s reserves its name for %s: %s', (name, beside, expected) => {
    expect(isReserved(name, beside, (path) => fs.chmodSync(path, 0o644))).toBe(expected);
  });

  test('is held up by a new staging file, though the process stalled in its last look', () => {
    const folder = tempFolder({ 'a.csv': '' });
    const reserved = new ReservedNames(() => false);
    const stats = fs.statSync(`${folder}/a.csv`, { bigint: true });
    let time = performance.now();
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (time += 50));
    onTestFinished(() => clock.mockRestore());
    expect(reserved.stagingFileFor(`${folder}/a.csv`, stats)).toBeUndefined();
    fs.writeFileSync(`${folder}/a.csv.part`, 'who');
    expect(reserved.stagingFileFor(`${folder}/a.csv`, stats)).toBe(`${folder}/a.csv.part`);
  });

  test('is not held up by a download with no name that was abandoned', () => {
    const abandon = (path) => fs.utimesSync(path, new Date(2020, 0), new Date(2020, 0));
    expect(isReserved('a.csv', 'Tc5WP-IH.csv.part', abandon)).toBe(false);
    expect(isReserved('a.csv', 'a.csv.part', abandon)).toBe(true);
  });
});
