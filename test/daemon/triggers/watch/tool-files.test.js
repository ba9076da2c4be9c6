import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DAEMON_BACKENDS, NAME, settled, watch } from '../../../support/inbox.js';
import { running } from '../../../support/site.js';

describe.each(DAEMON_BACKENDS)('files of tools on %s', (backend) => {
  const names = ['._a.csv', 'd/~$b.csv', '.a.csv.~5f3a9c2d', 'd/@eaDir/a.csv', '.@__thumb/a.csv'];
  const filesIn = (folder) =>
    Object.fromEntries([...names, 'a.csv'].map((name) => [`in/${folder}/${name}`, 'x']));
  const watching = (options) =>
    running(
      { job: { watch: watch({ backend, initial: true, ...options }), run: NAME } },
      { files: filesIn('old') },
    );

  test('never count as written, and are deleted like any file', async () => {
    const site = await watching({ include: '*.csv*', events: ['written', 'delete'] });
    site.write(filesIn('new'));
    await site.daemon.prints(/new\/._a.csv has the name of a tool's own file/);
    fs.rmSync(site.at('in/old/._a.csv'));
    await expect.poll(() => site.lines().length).toBeGreaterThan(2);
    expect(await settled(site)).toEqual([
      'delete old/._a.csv',
      'written new/a.csv',
      'written old/a.csv',
    ]);
  });

  test('count when include names them', async () => {
    const site = await watching({ include: ['*.csv', '**/@eaDir/**'] });
    expect(await settled(site)).toEqual(['written old/a.csv', 'written old/d/@eaDir/a.csv']);
  });
});
