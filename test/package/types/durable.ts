// Compiled, never run: the names, arguments and results of durable handlers, outside and inside.
import {
  type DurableEventHandle,
  DurableHandler,
  DurableLooper,
  type DurableRef,
} from 'loopd/durable';
import { expectTypeOf } from 'vitest';

class Ledger extends DurableHandler {
  static readonly module = import.meta.url;
  state = { lines: [] as string[] };
  readonly #prefix: string;

  constructor(prefix: string) {
    super();
    this.#prefix = prefix;
  }

  note(who: string, amount: number): void {
    this.state.lines.push(this.format(who, amount));
  }

  private format(who: string, amount: number): string {
    return `${this.#prefix} ${who} ${amount}`;
  }
}

class Account extends DurableHandler {
  static readonly module = import.meta.url;
  static readonly retry = { attempts: 5, backoff: 1000 };
  static readonly timeout = 1000;
  static readonly concurrency = 8;
  state = { balance: 0 };
  #fee = 1;
  private readonly limit = 100;
  protected readonly currency = 'NOK';

  override onStart(): void {
    this.state.balance ??= 0;
  }

  override onError(_error: unknown, { method }: { method: string }): void {
    this.postEvent('remind', method);
  }

  charge(amount: number): number {
    this.state.balance -= Math.min(amount + this.#fee, this.limit);
    this.removeEvents('remind');
    this.postDelayedEvent(1, 'remind');
    return this.state.balance;
  }

  async remind(_note?: string): Promise<Date> {
    return new Date();
  }

  /** Its result is inferred, though its body names a method of its own class. */
  inferred() {
    this.postDelayedEvent(1, 'inferred');
    return this.hasEvents('remind');
  }

  postsToItself(): void {
    expectTypeOf(this.postEvent('charge', 1)).toEqualTypeOf<void>();
    this.postDelayedEvent(1, 'remind', 'again').cancel();
    this.postEventAt(new Date(), 'charge', 1);
    this.postRepeatedEvent(2, 1, 'charge', 1);
    this.postWith({ cron: '0 3 * * *', replace: true }, 'charge', 1);
    this.post_delayed_event(1, 'charge', 1);
    this.postEvent(this.audit, true);
    expectTypeOf(this.key).toEqualTypeOf<string>();
    expectTypeOf(this.event.id).toEqualTypeOf<string>();
    expectTypeOf(this.event.signal).toEqualTypeOf<AbortSignal>();

    // @ts-expect-error: no such method
    this.postDelayedEvent(1, 'remnid');
    // @ts-expect-error: a wrong argument
    this.postDelayedEvent(1, 'remind', 5);
    // @ts-expect-error: a missing argument
    this.postEvent('charge');
    // @ts-expect-error: one too many
    this.postWith({}, 'charge', 1, 2);
    // @ts-expect-error: a wrong argument
    this.post_event('charge', '1');
    // @ts-expect-error: a wrong argument for a private method
    this.postEvent(this.audit, 1);
    // @ts-expect-error: not a method
    this.postEvent('state');
    // @ts-expect-error: no such method
    this.removeEvents('remnid');
    // @ts-expect-error: no such method
    this.hasEvents('remnid');
    // @ts-expect-error: an event cannot call
    this.call('charge', 1);
  }

  postsToOthers(): void {
    const ledger = this.looper.get(Ledger, 'main');
    expectTypeOf(ledger.postEvent('note', this.key, 1)).toEqualTypeOf<void>();
    this.looper.get<Ledger>('Ledger', 'main').postDelayedEvent(1, 'note', this.key, 1);
    this.looper.get(Account, 'bob').postEvent('charge', 1);

    // @ts-expect-error: a method of this class, not of that one
    ledger.postEvent('charge', 1);
    // @ts-expect-error: the arguments are swapped
    ledger.postEvent('note', 1, this.key);
    // @ts-expect-error: a private method
    ledger.postEvent('format', this.key, 1);
    // @ts-expect-error: a wrong argument
    this.looper.get<Ledger>('Ledger', 'main').postEvent('note', 1, 1);
    // @ts-expect-error: a wrong argument
    this.looper.get(Account, 'bob').postEvent('charge', '1');
    // @ts-expect-error: an event cannot call
    ledger.call('note', this.key, 1);
  }

  private audit(_isFull: boolean): void {}
}

class Savings extends Account {
  override charge(amount: number): number {
    this.postEvent('accrue', 0.01);
    this.postDelayedEvent(1, 'remind');
    // @ts-expect-error: a wrong argument for an inherited method
    this.postEvent('remind', 1);
    return super.charge(amount);
  }

  accrue(_rate: number): void {}
}

const stateDir = 'state';
const handlers = { Account, Ledger, Savings };
const looper = await DurableLooper.open({ stateDir, handlers, args: { Ledger: ['>'] } });
// @ts-expect-error: a wrong argument for a constructor
await DurableLooper.open({ stateDir, handlers, args: { Ledger: [1] } });
// @ts-expect-error: no such handler
await DurableLooper.open({ stateDir, handlers, args: { Legder: ['>'] } });
// @ts-expect-error: not a durable handler
looper.get(Date, 'ann');
// @ts-expect-error: a key is text
looper.get(Account, 1);

const ann = looper.get(Account, 'ann');
expectTypeOf(ann).toEqualTypeOf<DurableRef<Account>>();
expectTypeOf(ann.postEvent('charge', 5)).toEqualTypeOf<Promise<void>>();
expectTypeOf(ann.postDelayedEvent(1, 'remind')).toEqualTypeOf<Promise<DurableEventHandle>>();
expectTypeOf(ann.hasEvents('remind')).toEqualTypeOf<Promise<boolean>>();
expectTypeOf(ann.call('charge', 2)).toEqualTypeOf<Promise<number>>();
expectTypeOf(ann.call('remind')).toEqualTypeOf<Promise<Date>>();
expectTypeOf(ann.call('inferred')).toEqualTypeOf<Promise<boolean>>();
expectTypeOf(ann.call(Account.prototype.charge, 2)).toEqualTypeOf<Promise<number>>();
expectTypeOf(ann.callWith({ timeout: 1 }, 'charge', 2)).toEqualTypeOf<Promise<number>>();
expectTypeOf(looper.get(Savings, 'ann').call('charge', 2)).toEqualTypeOf<Promise<number>>();

// @ts-expect-error: no such method
ann.postEvent('chrage', 5);
// @ts-expect-error: a wrong argument
ann.postEvent('charge', '5');
// @ts-expect-error: a missing argument
ann.call('charge');
// @ts-expect-error: one too many
ann.callWith({}, 'charge', 1, 2);
// @ts-expect-error: a wrong argument
ann.postWith({ id: 'once' }, 'charge', '5');
// @ts-expect-error: no such option
ann.postWith({ dealy: 1 }, 'charge', 5);
// @ts-expect-error: a private method
ann.call('audit', true);
// @ts-expect-error: a hook
ann.call('onStart');
// @ts-expect-error: not a method
ann.call('state');
// @ts-expect-error: no such method
ann.removeEvents('remnid');

const byName = looper.get<Account>('Account', 'ann');
expectTypeOf(byName.call('charge', 2)).toEqualTypeOf<Promise<number>>();
// @ts-expect-error: no such method
byName.postEvent('chrage', 5);
// @ts-expect-error: a wrong argument
byName.call('charge', '2');
// @ts-expect-error: with no type, no method is known
looper.get('Account', 'ann').postEvent('charge', 5);
