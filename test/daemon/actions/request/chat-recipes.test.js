// The recipes of docs/daemon/actions.md, against stand-ins that keep each service's limits.
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { root } from '../../../support/processes.js';
import { virtualClock } from '../../../support/scoped.js';
import { Site } from '../../../support/site.js';

const BURST = 80;

/** Each takes `atOnce` messages, and then one more every `refillMs`. */
const SERVICES = {
  slack: {
    ...{ atOnce: 1, refillMs: 1000, saysWhen: true },
    textOf: (body) => JSON.parse(body).text,
    fits: (text) => text.length <= 4000,
  },
  discord: {
    ...{ atOnce: 5, refillMs: 2000, saysWhen: true },
    textOf: (body) => JSON.parse(body).content,
    fits: (text) => text.length <= 2000,
  },
  ntfy: {
    ...{ atOnce: 60, refillMs: 5000, saysWhen: false },
    textOf: (body) => `${body}`,
    fits: (text) => Buffer.byteLength(text) < 4096,
  },
};

async function startService({ atOnce, refillMs, saysWhen, textOf, fits }, clock) {
  const taken = [];
  let [allowance, countedAt] = [atOnce, clock.now()];
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    allowance = Math.min(atOnce, allowance + (clock.now() - countedAt) / refillMs);
    countedAt = clock.now();
    if (allowance < 1) {
      const seconds = Math.ceil(((1 - allowance) * refillMs) / 1000);
      return response.writeHead(429, saysWhen ? { 'retry-after': seconds } : {}).end();
    }
    allowance--;
    if (!isUtf8(body) || !fits(textOf(body))) return response.writeHead(400).end();
    taken.push(textOf(body));
    response.end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return { taken, url: `http://127.0.0.1:${server.address().port}/hook` };
}

/** Starts a daemon with the service's job from the docs, and with the jobs that are given. */
async function startRecipe(name, jobs) {
  const page = readFileSync(join(root, 'docs/daemon/actions.md'), 'utf8');
  const recipe = parse(/## Requests\n.*?```yaml\n(.*?)```/s.exec(page)[1]).jobs[name];
  const clock = virtualClock({ date: Date.UTC(2030, 0, 1) });
  const { taken, url } = await startService(SERVICES[name], clock);
  const alert = { ...recipe, request: { ...recipe.request, url } };
  const site = new Site({ proxy: false, jobs: { ...jobs, alert } });
  const daemon = await Daemon.start({ config: site.at('loopd.yaml') });
  onTestFinished(() => daemon.stop({ now: true }));
  await site.connect();
  const count = async (state) => (await site.client.history({ job: 'alert', state })).length;
  /** Time passes only while an alert waits for its retry, so no request can time out. */
  const deliver = async (all) => {
    while (taken.length < all) {
      if (await count('delayed')) await clock.advance(1000);
      expect(await count('failed')).toBe(0);
    }
  };
  return { site, taken, deliver };
}

test.each(Object.keys(SERVICES))(
  'the recipe for %s loses no long alert, and none of a burst',
  async (name) => {
    const longName = '😀'.repeat(50);
    const run = 'cat "$LOOPD_PAYLOAD"; printf END; exit 1';
    const key = `${'語'.repeat(250)}{event}`;
    const { site, taken, deliver } = await startRecipe(name, {
      [longName]: { run, key, onFailure: 'alert' },
    });
    const outputs = ['a', '語', '😀', '&', '\x1b[1m"\\\0', Buffer.from([0xff])];
    for (const [i, fill] of outputs.entries()) {
      writeFileSync(site.at('printed'), Buffer.alloc(9000, fill));
      await site.runOnce(longName, 'printed');
      await deliver(i + 1);
    }
    for (const text of taken)
      expect(text).toMatch(new RegExp(`^${longName} failed on .*END$`, 's'));

    taken.length = 0;
    const payloads = Array.from({ length: BURST }, (_, i) => `alert ${i}`);
    await Promise.all(payloads.map((payload) => site.client.post('alert', { payload })));
    await deliver(BURST);
    expect(taken.map((text) => text.split('\n').at(-1))).toEqual(payloads);
  },
);
