import { DurableLooper } from 'loopd/durable';
import { expect, test } from 'vitest';
import { Diary, Patient } from '../fixtures/durable.js';
import { Desk } from '../support/durable.js';

test.each([
  [({ looper }) => looper.get(Diary, 7), 'Expected the key to be text'],
  [({ looper }) => looper.get(Patient, 'a'), 'There is no handler "Patient"'],
  [({ looper }) => looper.get('diary', 'a'), 'Did you mean "Diary"?'],
  [({ ann }) => ann.postEvent('nope'), 'Diary has no method "nope"'],
  [({ ann }) => ann.postEvent('onStart'), 'Diary has no method "onStart"'],
  [({ ann }) => ann.postDelayedEvent(-1, 'note'), 'Expected the delay'],
  [({ ann }) => ann.postDelayedEvent(1e300, 'note'), 'one that a Date can hold'],
  [({ ann }) => ann.postWith({ delay: 1, cron: '@daily' }, 'note'), 'only one of'],
  [({ ann }) => ann.postWith({ cron: '0 0 * * MAR' }, 'note'), 'MAR is a month'],
  [({ ann }) => ann.postWith({ cron: '@daily', timezone: 'Mars' }, 'note'), 'a time zone'],
  [() => new Diary(), 'is not made with new'],
  [() => DurableLooper.open({ stateDir: 'x', handlers: { Date } }), 'a subclass of DurableHandler'],
  [
    () => DurableLooper.open({ stateDir: import.meta.filename, handlers: { Diary }, threads: 0 }),
    'bad-input.test.js is not a folder',
  ],
  [
    () => DurableLooper.open({ handlers: { Diary }, redis: 'redis://127.0.0.1:1' }),
    'Expected stateDir',
  ],
  [() => DurableLooper.open({ redis: undefined }), 'Expected handlers'],
  [() => DurableLooper.open({ redis: 'host:6379' }), 'redis: Expected a URL like'],
  [() => DurableLooper.open({ redis: { sentinels: 'host' } }), 'redis.sentinels: Add name'],
  [() => DurableLooper.open({ redis: { host: 'host' } }), 'redis.host: '],
  [
    () => DurableLooper.open({ redis: 'redis://127.0.0.1:1', prefix: 'a:b' }),
    'prefix: Use letters',
  ],
  [() => DurableLooper.open({ stateDir: 'x', handlers: {}, prefix: 'a' }), 'without redis'],
  [({ looper, ann }) => looper.close().then(() => ann.postEvent('note')), 'The looper is closed'],
])('bad input is refused with its cause: %#', async (ask, message) => {
  const looper = await new Desk().open({ handlers: { Diary } });
  const set = { looper, ann: looper.get(Diary, 'ann') };
  await expect(async () => ask(set)).rejects.toThrow(message);
});
