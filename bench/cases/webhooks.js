import assert from 'node:assert/strict';
import { createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { freePort } from '../../test/support/free-port.js';
import { launch, scratchFolder, startDaemon } from '../support/scratch.js';
import { warmTime } from '../support/timing.js';

const SENDERS = 64;
const COUNT = 10_000;
const secret = 'secret';
const body = JSON.stringify({
  ref: 'refs/heads/main',
  commits: Array(20).fill({ message: 'x'.repeat(35) }),
});
const signature = `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`;

/** Each sender has a connection, and waits for its answer before it sends again. */
async function deliveriesPerSecond(port) {
  const agent = new Agent({ keepAlive: true });
  const deliver = async () => {
    const headers = {
      'x-hub-signature-256': signature,
      'x-github-event': 'push',
      'x-github-delivery': randomUUID(),
    };
    const sent = request({
      agent,
      host: '127.0.0.1',
      port,
      path: '/hooks/job',
      method: 'POST',
      headers,
    });
    const [response] = await once(sent.end(body), 'response');
    assert.equal(response.statusCode, 202);
    await once(response.resume(), 'end');
  };
  const work = () => {
    let left = COUNT;
    const sender = async () => {
      while (left-- > 0) await deliver();
    };
    return Promise.all(Array.from({ length: SENDERS }, sender));
  };
  return (1000 * COUNT) / (await warmTime(work, { warmUps: 1, runs: 1 }));
}

export const cases = {
  webhooks: {
    figures: [
      {
        title: 'Signed webhooks stored and answered',
        unit: '/s',
        higherIsBetter: true,
        target: 0.3,
      },
    ],
    contenders: {
      async loopd() {
        const http = await freePort();
        const job = { webhook: { scheme: 'github', secret }, run: ['true'] };
        const { client } = await startDaemon(scratchFolder(), { http, jobs: { job } });
        await client.pause('job');
        const rate = await deliveriesPerSecond(http);
        assert.equal((await client.status()).jobs[0].queued, 2 * COUNT);
        return rate;
      },
      async 'bare node:http'() {
        const port = await freePort();
        const server = join(import.meta.dirname, '../support/bare-server.js');
        await once(launch(process.execPath, [server, port]).stdout, 'data');
        return deliveriesPerSecond(port);
      },
    },
  },
};
