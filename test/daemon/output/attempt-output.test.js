import { appendFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AttemptOutput } from '../../../build/daemon/output/attempt-output.js';
import { readPage } from '../../../build/daemon/output/output-file.js';
import { tempFolder, virtualClock } from '../../support/scoped.js';

const disk = (accepts = () => true) => ({
  write: (_growth, write) => accepts() && write() === undefined,
  onEnd() {},
});

function readAll(read) {
  const pieces = [];
  for (let page = read(0); page.length > 0; ) {
    pieces.push(...page);
    page = read(page.at(-1).offset + page.at(-1).bytes.length);
  }
  return pieces;
}

const step = fc.record({
  stream: fc.constantFrom('stdout', 'stderr'),
  length: fc.oneof(fc.integer({ min: 1, max: 300 }), fc.constant(200_000)),
  pauses: fc.boolean(),
  isRefused: fc.oneof({ weight: 9, arbitrary: fc.constant(false) }, fc.constant(true)),
});

test('whatever is read is what was printed there, and is its start and its end within the limit', async () => {
  const [clock, folder] = [virtualClock(), tempFolder()];
  const source = Buffer.from(Array.from({ length: 2_400_000 }, (_, i) => (i * 7 + (i >> 8)) % 128));
  const holds = async (attempts, most) => {
    const path = join(mkdtempSync(join(folder, 'run-')), 'output');
    const finished = [];
    for (const [i, steps] of attempts.entries()) {
      const streams = [];
      let refuses = false;
      const output = new AttemptOutput(
        path,
        i + 1,
        most,
        disk(() => !refuses),
      );
      const check = (pieces) => {
        for (const { offset, stream, bytes } of pieces) {
          expect(bytes.equals(source.subarray(offset, offset + bytes.length))).toBe(true);
          expect(stream).toBe(streams.findLast((each) => each.offset <= offset).stream);
        }
        const kept = pieces.reduce((sum, { bytes }) => sum + bytes.length, 0);
        const last = pieces.at(-1);
        expect(last.offset + last.bytes.length).toBe(output.size);
        return kept;
      };
      for (const { stream, length, pauses, isRefused } of steps) {
        refuses = isRefused;
        streams.push({ offset: output.size, stream });
        output.write(stream, source.subarray(output.size, output.size + length));
        if (pauses) await clock.advance(300);
        check(readAll((from) => output.read(from)));
      }
      refuses = false;
      output.end();
      const wasRefused = steps.some(({ isRefused }) => isRefused);
      finished.push(() => {
        const kept = check(readAll((from) => readPage(path, i + 1, from)));
        if (wasRefused) expect(kept).toBeLessThanOrEqual(most);
        else expect(kept).toBe(Math.min(output.size, most));
      });
    }
    for (const check of finished) check();
  };
  const attempts = fc.array(fc.array(step, { minLength: 1, maxLength: 10 }), {
    minLength: 1,
    maxLength: 3,
  });
  const limits = fc.constantFrom(1, 2, 301, 1000, 2 ** 20);
  await fc.assert(fc.asyncProperty(attempts, limits, holds), { seed: 1, numRuns: 150 });
});

test('a cut splits no character', () => {
  const path = join(tempFolder(), 'output');
  const output = new AttemptOutput(path, 1, 20, disk());
  output.write('stdout', Buffer.from('語'.repeat(100)));
  output.end();
  expect(readPage(path, 1, 0).map(({ bytes }) => `${bytes}`)).toEqual(['語語語', '語語語']);
});

test('a file that a crash has torn, or that is of another version, costs a later attempt nothing', () => {
  const path = join(tempFolder(), 'output');
  const print = (attempt) => {
    const output = new AttemptOutput(path, attempt, 100, disk());
    output.write('stdout', Buffer.from(`attempt ${attempt}`));
    output.end();
  };
  const read = (attempt) => readPage(path, attempt, 0).map(({ bytes }) => `${bytes}`);
  print(1);
  appendFileSync(path, Buffer.alloc(40));
  print(2);
  expect([read(1), read(2)]).toEqual([['attempt 1'], ['attempt 2']]);
  writeFileSync(path, 'loopd output 9\nanything else at all');
  expect(read(1)).toEqual([]);
  print(3);
  expect(read(3)).toEqual(['attempt 3']);
});
