import { setTimeout as sleep } from 'node:timers/promises';
import { DurableHandler } from 'loopd/durable';

export const OPENING_BALANCE = 1000;

/** Its state lists every event that has taken effect, in order. Transfers are numbered. */
export class Account extends DurableHandler {
  static module = import.meta.url;
  static retry = { attempts: 2, backoff: 5 };
  state = { balance: OPENING_BALANCE, debits: [], credits: [], repeats: 0, failures: [] };

  transfer(number, to, amount) {
    this.state.balance -= amount;
    this.state.debits.push(number);
    this.looper.get(Account, to).postEvent('credit', number, amount);
    return this.#finish(number);
  }

  credit(number, amount) {
    this.state.balance += amount;
    this.state.credits.push(number);
    return this.#finish(number + 1);
  }

  statement() {
    return this.state;
  }

  /** Three deaths in a row fail an event by design. It is made good here, in the same write. */
  onError(error, { method, args }) {
    this.state.failures.push(error.code ?? error.message);
    return this[method](...args);
  }

  /** Some fail once, with all their changes made, and some outlast their turn. */
  #finish(number) {
    const { attempt } = this.event;
    if (number % 97 === 0 && attempt === 1) throw new Error('as planned');
    if (number % 97 !== 0 && attempt > 1) this.state.repeats++;
    return number % 41 === 0 ? sleep(number % 20) : undefined;
  }
}
