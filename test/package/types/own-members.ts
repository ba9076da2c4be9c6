// What docs/library/handlers.md says of a subclass that defines a member which loopd has too.
import { type CloseOptions, EventHandler } from 'loopd';

class Fitting extends EventHandler {
  override stop(): boolean {
    return true;
  }

  override async ready(): Promise<void> {}

  override async close(options?: CloseOptions): Promise<void> {
    await super.close(options);
  }
}

new Fitting().postEvent(Fitting.prototype.stop);
new Fitting().postEvent(Fitting.prototype.close);

export class Unfitting extends EventHandler {
  // @ts-expect-error: it must need no argument
  override stop(_reason: string): void {}

  // @ts-expect-error: it must return a promise
  override close(): void {}

  // @ts-expect-error: it must be a method
  override ready = false;
}
