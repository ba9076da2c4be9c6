// What docs/library/toolchains.md says of a handler under a test runner.
import { runInNewContext } from 'node:vm';
import { EventHandler } from 'loopd';
import { expect, onTestFinished, test, vi } from 'vitest';
import { closing, virtualClock } from '../../support/scoped.js';

test('fake timers neither hold up nor drive a handler, and a VirtualClock drives it', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const handler = closing(new EventHandler());
  const later = vi.fn();
  handler.postDelayedEvent(3_600_000, later);
  await vi.advanceTimersByTimeAsync(7_200_000);
  expect(await handler.call(() => 'ran')).toBe('ran');
  expect(later).not.toHaveBeenCalled();

  await virtualClock().advance(3_600_000);
  expect(later).toHaveBeenCalledOnce();
});

test('a Date from another realm is a date', async () => {
  const clock = virtualClock({ date: runInNewContext('new Date(1000)') });
  const ran = vi.fn();
  closing(new EventHandler()).postEventAt(runInNewContext('new Date(2000)'), ran);
  await clock.advance(999);
  expect(ran).not.toHaveBeenCalled();
  await clock.advance(1);
  expect(ran).toHaveBeenCalledOnce();
});
