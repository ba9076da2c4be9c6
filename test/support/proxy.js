import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** A TCP proxy on loopback that can be slow or silent. Set its fields at any time. */
export class TcpProxy {
  /** The port for new connections. */
  target;
  /** Towards the server, on each connection. */
  bytesPerSecond = Infinity;
  /** Each way. */
  latencyMs = 0;
  connections = 0;
  /** Which ways are held: `up` is towards the server. */
  #held = { up: false, down: false };
  #heldServer;
  #trap;
  #waiting = [];
  #sockets = new Set();

  static async start(atEnd, target) {
    const proxy = Object.assign(new TcpProxy(), { target });
    const server = createServer((client) => proxy.#join(client)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    proxy.port = server.address().port;
    atEnd(() => {
      server.close();
      proxy.cut();
    });
    return proxy;
  }

  /** Takes connections and bytes, and passes nothing on until `release`. */
  hold(ways = ['up', 'down']) {
    for (const way of ways) this.#held[way] = true;
  }

  /** Holds from the first request that matches, and resolves then. */
  holdFrom(pattern, ways) {
    return this.#atRequest(pattern, () => this.hold(ways));
  }

  /** Like `holdFrom`, but holds only the answers, and only on the connection of that request. */
  holdAnswersFrom(pattern) {
    return this.#atRequest(pattern, (server) => {
      this.#heldServer = server;
    });
  }

  release() {
    this.#held = { up: false, down: false };
    this.#heldServer = undefined;
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  /** Closes every connection, with what it holds. */
  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Leaves the present connections open and silent for good, and lets new ones through. */
  abandon() {
    for (const socket of this.#sockets) socket.isAbandoned = true;
    this.release();
  }

  #atRequest(pattern, act) {
    return new Promise((resolve) => {
      this.#trap = (bytes, server) => {
        if (!pattern.test(bytes.toString())) return;
        this.#trap = undefined;
        act(server);
        resolve();
      };
    });
  }

  #join(client) {
    this.connections++;
    const server = connect(this.target, '127.0.0.1');
    this.#pass(client, server, 'up');
    this.#pass(server, client, 'down');
  }

  #pass(from, to, way) {
    this.#sockets.add(from.setNoDelay());
    let passed = Promise.resolve();
    const inTurn = (bytes, step) => {
      const due = Date.now() + this.latencyMs;
      passed = passed.then(async () => {
        const ms =
          Math.max(due - Date.now(), 0) + (way === 'up' ? (1000 * bytes) / this.bytesPerSecond : 0);
        if (ms > 0) await sleep(ms);
        while (this.#held[way] || this.#heldServer === from)
          await new Promise((resolve) => this.#waiting.push(resolve));
        if (!from.isAbandoned) step();
      });
    };
    from.on('data', (bytes) => {
      if (way === 'up') this.#trap?.(bytes, to);
      inTurn(bytes.length, () => to.write(bytes));
    });
    from.on('error', () => {});
    from.on('close', () => {
      this.#sockets.delete(from);
      inTurn(0, () => to.end());
    });
  }
}
