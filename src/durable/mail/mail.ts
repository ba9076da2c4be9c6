import type { Connection } from '../../control/socket/connection.js';
import type { Instances } from '../../engine/runs/instances.js';
import type { Addressed, KeyChange, Post, Reply } from '../../engine/runs/key-changes.js';

/** The way to the instances of a state folder. Requests take effect in the order that they are made. */
export interface Mail {
  /** Resolves once it is on disk, with the id of a post's run. */
  send(change: KeyChange): Promise<string | undefined>;
  call(post: Post): Promise<Reply>;
  /** The methods for which a key has events waiting. */
  waiting(job: string, key: string): Promise<string[]>;
  idle(): Promise<void>;
}

/** Mail whose other end can be told which ids it will not see again. */
export interface DirectMail extends Mail {
  forget(name: Addressed): void;
  /** Resolves when the other end has read all that has been asked of it, and what to forget. */
  flush(): Promise<void>;
}

/** For the process that has the folder, or goes straight to Redis. */
export function ownMail(instances: Instances, jobs: readonly string[]): DirectMail {
  return {
    send: (change) => instances.send(change),
    // One that has an id was first sent to a process that has gone, and may be what killed it.
    call: (post) => instances.ask(post, { mayNotBeStored: !post.id }).then(({ reply }) => reply),
    waiting: (job, key) => instances.waiting(job, key),
    idle: () => instances.idle(jobs),
    forget: ({ job, key, id = '' }) => instances.forget([{ job, key, id }]),
    async flush() {},
  };
}

/** What is to be forgotten goes along with the next change, and so shares its flush. */
export function socketMail(connection: Connection): DirectMail {
  const forgotten: Addressed[] = [];
  const request = <T>(command: string, change: KeyChange | undefined) =>
    connection.request<T>(command, {
      change,
      forget: forgotten.length > 0 ? forgotten.splice(0, 100) : undefined,
    });
  return {
    send: async (change) => (await request<{ run?: string }>('change', change)).run,
    call: (post) => request('call', post),
    waiting: (job, key) => connection.request('waiting', { job, key }),
    idle: async () => void (await connection.request('idle')),
    forget: ({ job, key, id }) => void forgotten.push({ job, key, id }),
    async flush() {
      const requests = [];
      do requests.push(request('change', undefined));
      while (forgotten.length > 0);
      await Promise.allSettled(requests);
    },
  };
}
