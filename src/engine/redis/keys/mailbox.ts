import { LoopdError } from '../../../base/errors.js';
import type { Progress } from '../../runs/instances.js';
import type { Reply } from '../../runs/key-changes.js';
import { hasEnded } from '../../runs/run.js';
import { readStream } from '../connection/read-stream.js';
import type { RedisConnection } from '../connection/redis-connection.js';
import { checkCalls, trimMailbox } from '../scripts/changing.js';
import { queueOf } from '../scripts/script.js';

/** One call, from its sending to its reply. */
export interface Call {
  readonly caller: string;
  readonly reply: Promise<Reply>;
  /** Is set once Redis has it. */
  run?: { readonly job: string; readonly id: string };
  progress?: Progress;
  onProgress?: ((progress: Progress) => void) | undefined;
}

type OpenCall = Call & { resolve(reply: Reply): void; reject(error: unknown): void };

const TRIM_AFTER_LENGTH = 2 ** 18;
const LENGTH_BESIDE_TEXT = 256;

/** The stream to which any machine writes the replies to this process's calls. */
export class Mailbox {
  readonly #redis: RedisConnection;
  readonly #name: string;
  readonly #calls = new Map<string, OpenCall>();
  #serial = 0;
  #untrimmed = 0;
  #isListening = false;
  #closedBecause: Error | undefined;
  /** Redis may have lost calls, or dropped replies that were not read in time. */
  #mustCheck = false;

  constructor(redis: RedisConnection, name: string) {
    this.#redis = redis;
    this.#name = name;
  }

  get hasCalls(): boolean {
    return this.#calls.size > 0;
  }

  open(): Call {
    const caller = `${this.#name} ${(this.#serial++).toString(36)}`;
    let settle!: Pick<OpenCall, 'resolve' | 'reject'>;
    const reply = new Promise<Reply>((resolve, reject) => {
      settle = { resolve, reject };
    });
    // A close can reject it before its asker has been given it.
    reply.catch(() => {});
    const call = { caller, reply, ...settle };
    this.#calls.set(caller, call);
    if (this.#closedBecause) this.close(this.#closedBecause);
    else if (this.#redis.isConnected) this.resume();
    return call;
  }

  find(caller: string): Call | undefined {
    return this.#calls.get(caller);
  }

  forget({ caller }: Call): void {
    this.#calls.delete(caller);
  }

  /** Call it at each beat. */
  resume(mayHaveLostData = false): void {
    this.#mustCheck ||= mayHaveLostData;
    if (this.#calls.size === 0) return;
    if (this.#mustCheck) this.#check();
    if (this.#isListening) return;
    this.#isListening = true;
    readStream(this.#redis, 'mail', `@mail:${this.#name}`, (entries, last) => {
      for (const [ticket = '', json = ''] of entries) this.#hear(`${this.#name} ${ticket}`, json);
      if (this.#untrimmed > TRIM_AFTER_LENGTH) this.#trim(last);
    }).catch(() => {
      [this.#isListening, this.#mustCheck] = [false, true];
    });
  }

  /** Rejects every call, and all that are still to come. */
  close(error: Error): void {
    this.#closedBecause = error;
    for (const { reject } of this.#calls.values()) reject(error);
    this.#calls.clear();
  }

  #hear(caller: string, json: string): void {
    const call = this.#calls.get(caller);
    this.#untrimmed += json.length + LENGTH_BESIDE_TEXT;
    if (!call) return;
    const told = JSON.parse(json);
    if (told.state !== 'lost' && !hasEnded(told)) {
      call.progress = { ...told, at: (told.at ?? 0) + this.#redis.clock.offBy };
      call.onProgress?.(call.progress as Progress);
      return;
    }
    this.forget(call);
    const lost = `${this.#redis.name} has lost the call, or its result. It may have taken effect`;
    if (told.state === 'lost') call.reject(new LoopdError('REDIS_AWAY', lost));
    else call.resolve(told);
  }

  #check(): void {
    const calls = [...this.#calls.values()].flatMap(
      ({ run, caller }): [string, string, string][] =>
        run ? [[queueOf(run.job), run.id, caller]] : [],
    );
    this.#mustCheck = false;
    this.#redis.run('runs', checkCalls, { calls }).catch(() => {
      this.#mustCheck = true;
    });
  }

  #trim(upTo: string): void {
    this.#untrimmed = 0;
    this.#redis.run('runs', trimMailbox, { mailbox: this.#name, upTo }).catch(() => {});
  }
}
