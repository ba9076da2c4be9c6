import { expect, test } from 'vitest';
import { allSuites, LONG, needsRegistry, quickSuites } from '../../scripts/suites.js';

test('each file that is listed as long exists', () => {
  const files = allSuites();
  expect(LONG.filter((file) => !files.includes(file))).toEqual([]);
});

test('each area keeps a quick file', () => {
  // Such as test/net, or test/daemon/actions with the folders in it.
  const areaOf = (file) => file.split('/').slice(0, -1).slice(0, 3).join('/');
  const covered = new Set(quickSuites().map(areaOf));
  const local = allSuites().filter((file) => !needsRegistry(file));
  expect(local.filter((file) => !covered.has(areaOf(file)))).toEqual([]);
});
