import { codeOf } from '../../base/errors.js';
import { Client, type ClientOptions } from '../../daemon/client/client.js';

/** A client of whichever daemon is running the config, through its restarts. */
export class DaemonLink {
  readonly #where: ClientOptions;
  #client: Promise<Client> | undefined;

  constructor(where: ClientOptions) {
    this.#where = where;
  }

  /** With only a state folder, it may be a program's looper, which `loopd start` does not start. */
  get hasConfig(): boolean {
    return this.#where.stateDir === undefined;
  }

  /** For work that changes nothing. It is done again if the connection proves to be an old one. */
  async read<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const wasConnected = this.#client !== undefined;
    this.#client ??= Client.connect(this.#where);
    const connecting = this.#client;
    let client: Client | undefined;
    try {
      client = await connecting;
      return await work(client);
    } catch (error) {
      if (client && codeOf(error) !== 'NOT_RUNNING') throw error;
      if (this.#client === connecting) this.#client = undefined;
      if (client && wasConnected) return this.read(work);
      throw error;
    }
  }

  /** On a connection of its own, so that a change is never sent twice, and slow work holds up no reading. */
  async apart<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const client = await Client.connect(this.#where);
    return work(client).finally(() => client.close());
  }

  async close(): Promise<void> {
    (await this.#client?.catch(() => undefined))?.close();
  }
}
