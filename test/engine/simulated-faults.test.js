// The simulation is worth something only if it finds faults, so these put some back into a copy.
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, run } from '../support/processes.js';
import { tempFolder } from '../support/scoped.js';

const untracked = (value) =>
  `{ value: ${value}, get() { return this.value; }, set(_tx, value) { this.value = value; } }`;

test.each([
  [
    'a throttle that remembers an event which was refused',
    /throttle is wrong/,
    { 'daemon/policies/throttle.js': [['new Memory(-Infinity)', untracked(-Infinity)]] },
  ],
  [
    'an everyNth that counts one',
    /everyNth is wrong/,
    { 'daemon/policies/every-nth.js': [['new Memory(0)', untracked(0)]] },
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
        ['tx.afterCommit(() => this.#lookAt(due))', 'this.#lookAt(due)'],
        ['= debounce;', '$& this.#timer?.cancel(); if (this.#batch.isGathering())'],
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
  const args = ['test/support/simulation/simulate.js', '--histories', '100'];
  expect((await run(process.execPath, args, { cwd: copy })).stderr).toMatch(message);
});
