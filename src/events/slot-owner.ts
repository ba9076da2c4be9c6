import type { Subscription } from './subscription.js';

/** Ties a subscription's life to an owner's. @internal */
export let adopt: (owner: SlotOwner, subscription: Subscription) => void;

/**
 * A base class for objects whose methods are connected to signals, so that all those connections
 * can be ended together.
 *
 * @example
 * class View extends SlotOwner { redraw() { … } }
 * using view = new View();
 * model.changed.connect(view, 'redraw');
 */
export class SlotOwner implements Disposable {
  readonly #subscriptions = new Set<Subscription>();

  static {
    adopt = (owner, subscription) => {
      owner.#subscriptions.add(subscription);
      subscription.onClose(() => owner.#subscriptions.delete(subscription));
    };
  }

  disconnectAll(): void {
    for (const subscription of this.#subscriptions) subscription.close();
  }

  [Symbol.dispose](): void {
    this.disconnectAll();
  }
}
