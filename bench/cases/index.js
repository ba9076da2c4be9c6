import * as daemon from './daemon.js';
import * as durable from './durable.js';
import * as files from './files.js';
import * as page from './page.js';
import * as queue from './queue.js';
import * as sameThread from './same-thread.js';
import * as selections from './selections.js';
import * as threads from './threads.js';
import * as webhooks from './webhooks.js';

/** In each case the first contender is loopd. Libraries are imported only by the contender that uses them. */
export const CASES = {
  ...threads.cases,
  ...sameThread.cases,
  ...files.cases,
  ...daemon.cases,
  ...queue.cases,
  ...durable.cases,
  ...webhooks.cases,
  ...page.cases,
  ...selections.cases,
};
