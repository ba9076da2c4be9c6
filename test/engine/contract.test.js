import { hasRedis } from '../support/redis.js';
import { holdToContract } from './contract/index.js';

holdToContract('local');
if (hasRedis) holdToContract('one Redis');
