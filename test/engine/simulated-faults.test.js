// The simulation is worth something only if it finds faults, so these put some back into a copy.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, run } from '../support/processes.js';
import { tempFolder } from '../support/scoped.js';

const UNTRACKED = `{
  values: new Map(),
  get(_tx, key) { return this.values.get(key); },
  set(_tx, key, value) { this.values.set(key, value); },
  prune() {},
}`;

test.each([
  [
    'a throttle that remembers an event which was refused',
    /throttle is wrong/,
    { 'daemon/policies/throttle.js': [['new MemoryMap()', UNTRACKED]] },
  ],
  [
    'an everyNth that counts one',
    /everyNth is wrong/,
    { 'daemon/policies/every-nth.js': [['new MemoryMap()', UNTRACKED]] },
  ],
  [
    'a refused write that takes a job out of its line',
    /is stuck: queued/,
    { 'engine/local/scheduler.js': [['#trackPlace(tx, served) {', '$& return;']] },
  ],
  [
    'a reload that looks for a batch while that is being flushed',
    /is stuck: gathering/,
    {
      'daemon/jobs/gathering.js': [
        ['tx.afterCommit(() => this.#lookAt(due, key))', 'this.#lookAt(due, key)'],
        [
          '= debounce;',
          '$& this.#timers.forEach((t) => t.cancel()); if (this.#batches.keys().length)',
        ],
      ],
    },
  ],
  [
    'a reload that reads how far a schedule has got while that is being flushed',
    /a slot has had two runs/,
    {
      'daemon/triggers/cron.js': [
        ['const marks = await', 'const marks = read(); void'],
        ['const isNew = mayRepeat', 'const isNew = true'],
      ],
    },
  ],
])('it finds %s', { timeout: 180_000 }, async (_fault, message, edits) => {
  expect(await simulateWith(edits, 'jobs')).toMatch(message);
});

test.each([
  [
    'a turn that overlooks what its events do to their own key',
    /hasEvents.* is wrong|runs, though it was removed|finds a wrong state/,
    { 'engine/runs/lookahead.js': [['this.#foresee(change);', ';']] },
  ],
  [
    'a turn that a refused write leaves holding its key',
    /is stuck|no head|has no answer/,
    { 'engine/runs/key-table.js': [['undo: () => set(before)', 'undo() {}']] },
  ],
  [
    'a crash that leaves no record of the events which a turn has led',
    /has had attempt \d+ before/,
    { 'engine/local/turns.js': [['leads: ahead.length', 'leads: 0']] },
  ],
])('among keys, it finds %s', { timeout: 180_000 }, async (_fault, message, edits) => {
  expect(await simulateWith(edits, 'keys')).toMatch(message);
});

async function simulateWith(edits, kind) {
  const copy = tempFolder();
  for (const name of ['build', 'test/support', 'package.json'])
    cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
  for (const [name, replacements] of Object.entries(edits)) {
    const file = join(copy, 'build', name);
    for (const [fixed, faulty] of replacements) {
      const text = readFileSync(file, 'utf8');
      expect(text).toContain(fixed);
      writeFileSync(file, text.replace(fixed, faulty));
    }
  }
  const args = ['test/support/simulation/simulate.js', '--kind', kind, '--histories', '100'];
  return (await run(process.execPath, args, { cwd: copy })).stderr;
}
