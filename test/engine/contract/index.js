// The rules of docs/daemon/runs.md, of keys and policies, and of durable handlers. Each queue is held to all.
import { describe } from 'vitest';
import { useQueue } from '../../support/queues.js';
import { durableContract } from './durable.js';
import { keysContract } from './keys.js';
import { runsContract } from './runs.js';

export function holdToContract(place) {
  describe(`in ${place === 'local' ? 'the local queue' : place}`, () => {
    const newFleet = useQueue(place);
    describe('runs', () => runsContract(newFleet));
    describe('keys and policies', () => keysContract(newFleet));
    describe('durable handlers', () => durableContract(newFleet));
  });
}
