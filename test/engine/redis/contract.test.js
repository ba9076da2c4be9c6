import { describe } from 'vitest';
import { hasRedis } from '../../support/redis.js';
import { holdToContract } from '../contract/index.js';

describe.runIf(hasRedis)('the contract', () => {
  holdToContract('Sentinel');
  holdToContract('a cluster');
});
