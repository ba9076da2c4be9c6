import { expect, test } from 'vitest';
import { openRig } from '../../support/open-rig.js';

test('a post that replaces makes no second event with an id that a turn has just used', async () => {
  const rig = await openRig({ jobs: { other: {} } });
  const { executor, local, runs } = rig.engine;
  const post = (method, more) => ({ kind: 'post', job: 'Job', key: 'k', method, ...more });
  const changes = [post('later', { id: 'once' })];
  let sending;
  executor.performers.install('Job', {
    mayRunAhead: true,
    async perform() {
      // This write comes just before the one of the event's end.
      sending = local.instances.send(post('other', { id: 'once', replace: true }));
      return { state: 'succeeded', effects: { changes, isKept: false } };
    },
    async close() {},
  });
  const methods = ['first'];
  rig.engine.serve({ name: 'Job', concurrency: 1, retry: { attempts: 1 }, schedules: [], methods });
  await local.instances.send(post('first'));
  await rig.settle();
  await sending;
  expect(runs.keys.get('Job', 'k').waiting).toEqual([['later', 1]]);
});
