// The durable handlers of the simulation. What an event does is up to the director that they are given.
import { DurableHandler } from '../../../build/durable/index.js';

export const KEYS = ['ann', 'bob', 'ünï'];
export const ATTEMPTS = 3;
export const BACKOFF_MS = 200;
/** Some versions of the code lack it. */
export const EXTRA = 'extra';
export const METHODS = ['work', 'remind', EXTRA];

class Plain extends DurableHandler {
  static retry = { attempts: ATTEMPTS, backoff: BACKOFF_MS };
  static timeout = 1000;
  static killTimeout = 300;
  static concurrency = 2;
  /** The numbers of the executions that have taken effect. */
  state = { log: [] };

  constructor(director) {
    super();
    this.director = director;
  }

  work(name) {
    return this.director.act(this, name);
  }

  remind(name) {
    return this.director.act(this, name);
  }
}

class Careful extends Plain {
  static concurrency = 64;
  static keepSuccesses = true;

  onError(_error, { args: [name] }) {
    return this.director.act(this, name, true);
  }
}

export const CLASSES = { Plain, Careful };

export const withExtra = (Class) =>
  class extends Class {
    [EXTRA](name) {
      return this.director.act(this, name);
    }
  };
