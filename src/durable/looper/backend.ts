import { invalid } from '../../base/argument-checks.js';
import type { PatientMail } from '../mail/patient-mail.js';
import type { Callee } from './durable-ref.js';

/** What is behind a looper: a state folder that it has or may come to have, a daemon, or a fleet. */
export interface Backend {
  readonly mail: PatientMail;
  /** @param handler A class, or its name. */
  calleeOf(handler: unknown): Callee;
  /** @param ms How long running events get. */
  close(ms: number): Promise<void>;
}

/** For a looper that has no classes, and so cannot tell whether there is such a handler. */
export function namedCallee(handler: unknown): Callee {
  if (typeof handler === 'string') return { name: checkName('the handler', handler) };
  if (typeof handler !== 'function') throw invalid('the handler', 'a class or its name', handler);
  return {
    name: checkName("the class's name", handler.name),
    errors: Reflect.get(handler, 'errors'),
  };
}

export function checkName(what: string, name: string): string {
  if (/^[^\p{C}]{1,100}$/u.test(name)) return name.normalize();
  throw invalid(what, '1 to 100 printable characters', name);
}
