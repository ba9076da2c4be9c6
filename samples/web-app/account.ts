import { DurableHandler } from 'loopd/durable';
import { type Mailer, mailToFolder } from './mailer.js';
import { Sales } from './sales.js';

export const DAY = 86_400_000;

/** What one customer owes. The key is the customer's mail address. */
export class Account extends DurableHandler {
  static readonly module = import.meta.url;
  static readonly retry = { attempts: 5, backoff: 60_000 };
  state = { owed: 0 };
  readonly #send: Mailer;

  constructor(send = mailToFolder) {
    super();
    this.#send = send;
  }

  /** The new state and the three posts are one write, so a crash leaves all of them or none. */
  charge(amount: number) {
    this.state.owed += amount;
    this.looper.get(Sales, 'shop').postEvent('add', amount);
    this.postEvent('mail', `We have charged you ${amount}.`);
    this.postWith({ delay: 3 * DAY, replace: true }, 'remind');
    return this.summary();
  }

  pay(amount: number) {
    this.state.owed -= amount;
    if (this.state.owed <= 0) this.removeEvents('remind');
    return this.summary();
  }

  summary() {
    return { owed: this.state.owed, hasReminder: this.hasEvents('remind') };
  }

  async remind() {
    await this.mail(`You still owe ${this.state.owed}.`);
  }

  /** If this throws, it is tried again, and this customer's later events wait for it. */
  async mail(text: string) {
    await this.#send({ id: this.event.id, to: this.key, text });
  }
}
