import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { available } from './platform.js';
import { TcpProxy } from './proxy.js';
import { RedisServer } from './redis-servers.js';
import { Site } from './site.js';

export const hasRedis = available('Redis', 'redis-server', '--version');

export const startRedis = (settings) => RedisServer.start(onTestFinished, settings);

/** Its `url` leads through it to the server. */
export async function proxyTo(redis) {
  const proxy = await TcpProxy.start(onTestFinished, redis.port);
  return Object.assign(proxy, { url: redis.url.replace(/\d+$/, proxy.port) });
}

/** A daemon with a state folder of its own. Its commands get its number as `$MACHINE`. */
class Machine extends Site {
  constructor(fleet, redis, settings) {
    super();
    Object.assign(this, { fleet, redis, settings, number: fleet.machines.length });
    this.env.MACHINE = `${this.number}`;
    this.setJobs(fleet.jobs);
  }

  setJobs(jobs) {
    const { queue, ...settings } = { ...this.fleet.settings, ...this.settings };
    const inShared = ([name, job]) => [name, { cwd: this.fleet.shared.folder, ...job }];
    this.configure({
      ...settings,
      queue: { redis: this.redis, stalledAfter: '2s', ...queue },
      jobs: Object.fromEntries(Object.entries(jobs).map(inShared)),
    });
    return this;
  }

  /** The messages of its log. */
  get log() {
    const lines = readFileSync(this.at('state/loopd.log'), 'utf8').trim().split('\n');
    return lines.map((line) => JSON.parse(line).msg);
  }

  expectStatus(fields) {
    return expect.poll(() => this.client.status()).toMatchObject(fields);
  }

  expectJob(name, fields) {
    const find = async () => (await this.client.status()).jobs.find((job) => job.name === name);
    return expect.poll(find).toMatchObject(fields);
  }

  /** Until then no other machine knows of them, though `queued` counts them here. */
  expectForwarded(job) {
    return expect.poll(() => this.runs(job, 'forwarding')).toEqual([]);
  }

  /** Posts a run here, and waits until it has gone to Redis. */
  async forward(job, options) {
    const run = await this.client.post(job, options);
    await this.expectForwarded(job);
    return run;
  }
}

/** Daemons with the same jobs, whose commands all work in the folder of `shared`. */
export class Fleet {
  shared = new Site({});
  machines = [];

  constructor(jobs, settings = {}) {
    Object.assign(this, { jobs, settings });
  }

  /** @param redis The value of `queue.redis`. */
  machine(redis, settings) {
    const machine = new Machine(this, redis, settings);
    this.machines.push(machine);
    return machine;
  }

  /** Starts a daemon for each address, and waits until it is connected. */
  start(...addresses) {
    return Promise.all(
      addresses.map(async (address) => {
        const machine = await this.machine(address).start();
        await machine.expectStatus({ redis: 'connected' });
        return machine;
      }),
    );
  }

  /** Waits until a file in the shared folder has so many more lines than it has now. */
  moreLines(name, count) {
    const least = this.shared.lines(name).length + count;
    return expect.poll(() => this.shared.lines(name).length).toBeGreaterThanOrEqual(least);
  }
}

export function expectNoRepeats(lines) {
  expect(lines.filter((line, i) => lines.indexOf(line) < i)).toEqual([]);
}
