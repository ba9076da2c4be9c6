import { DurableHandler } from 'loopd/durable';
import { type Mailer, mailToFolder } from './mailer.js';

/** Adds up the charges of all accounts, and reports them to the owner every night. */
export class Sales extends DurableHandler {
  static readonly module = import.meta.url;
  static readonly retry = { attempts: 5, backoff: 60_000 };
  state = { total: 0 };
  readonly #send: Mailer;

  constructor(send = mailToFolder) {
    super();
    this.#send = send;
  }

  add(amount: number) {
    this.state.total += amount;
  }

  async report() {
    const text = `Sales since the last report: ${this.state.total}.`;
    await this.#send({ id: this.event.id, to: 'owner@example.com', text });
    this.state.total = 0;
  }
}
