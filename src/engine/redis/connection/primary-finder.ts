import type { Redis } from 'ioredis';
import { messageOf } from '../../../base/errors.js';
import { type Endpoint, formatEndpoint, type RedisConfig } from '../redis-config.js';
import { probe } from '../scripts/probe.js';
import { SCRIPT_COMMANDS } from '../scripts/script.js';
import { clientOptions, parseEndpoint } from './client-options.js';
import { Link } from './link.js';

/** The server that takes the fleet's writes. */
export interface Primary {
  /** It closes when the sentinels choose another primary. */
  readonly link: Link;
  openLink(): Link;
}

type SlotRange = [from: number, to: number, ...nodes: [host: string | null, port: number][]];

const MAX_REDIRECTIONS = 3;

/** Finds the primary. It begins with another endpoint each time, in case one is silent. */
export class PrimaryFinder {
  readonly #config: RedisConfig;
  readonly #Client: typeof Redis;
  /** The config's, and the other nodes of a cluster as they were last seen. */
  #endpoints: readonly Endpoint[];
  #turn = 0;

  constructor(config: RedisConfig, Client: typeof Redis) {
    this.#config = config;
    this.#Client = Client;
    this.#endpoints = config.address.endpoints;
  }

  /** Asks one endpoint after another. It waits for each until it has an answer, or the signal aborts. */
  async find(signal: AbortSignal): Promise<Primary> {
    const first = this.#turn++ % this.#endpoints.length;
    const errors: unknown[] = [];
    for (const endpoint of [...this.#endpoints.slice(first), ...this.#endpoints.slice(0, first)]) {
      try {
        return await this.#findAt(endpoint, signal, MAX_REDIRECTIONS);
      } catch (error) {
        if (signal.aborted) throw error;
        errors.push(error);
      }
    }
    // One that is down says the least about what is wrong.
    throw errors.find((error) => !messageOf(error).includes('ECONNREFUSED')) ?? errors[0];
  }

  async #findAt(endpoint: Endpoint, signal: AbortSignal, redirections: number): Promise<Primary> {
    const isCluster = this.#config.address.kind === 'cluster';
    const link = this.#open(endpoint, true);
    const giveUp = () => link.close(signal.reason);
    signal.addEventListener('abort', giveUp);
    try {
      const refused = await link.run(probe, { commands: [...SCRIPT_COMMANDS, 'XREAD'] });
      if (refused.length > 0) {
        const rules = refused.map((command) => `+${command.toLowerCase()}`).sort();
        throw new Error(`its ACL does not allow what loopd needs. Add ${rules.join(' ')}`);
      }
      if (isCluster) this.#learnNodes(link).catch(() => {});
      return { link, openLink: () => this.#open(endpoint, false) };
    } catch (error) {
      link.close();
      // All the fleet's keys are in one slot, so the node that has it is the only one needed.
      const [, movedTo] = /^MOVED \d+ (\S+)/.exec(messageOf(error)) ?? [];
      if (!movedTo || !isCluster || redirections === 0 || signal.aborted) throw error;
      const { host, port } = parseEndpoint(movedTo);
      return await this.#findAt({ host: host || endpoint.host, port }, signal, redirections - 1);
    } finally {
      signal.removeEventListener('abort', giveUp);
    }
  }

  #open(endpoint: Endpoint, failoverDetector: boolean): Link {
    const { address, prefix } = this.#config;
    const client = new this.#Client({ ...clientOptions(address, endpoint), failoverDetector });
    return new Link(client, address.db, prefix);
  }

  async #learnNodes(link: Link): Promise<void> {
    const ranges = (await link.call('cluster', 'slots')) as SlotRange[];
    const seen = ranges.flatMap(([, , ...nodes]) =>
      nodes.flatMap(([host, port]) => (host ? { host, port } : [])),
    );
    const all = [...this.#config.address.endpoints, ...seen];
    this.#endpoints = [...new Map(all.map((each) => [formatEndpoint(each), each])).values()];
  }
}
