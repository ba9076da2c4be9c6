import { HOST_KEY } from '../../looper/threads/handler-source.js';
import type { ClassFacts } from '../handler/class-facts.js';
import type { InstanceHost, Task } from '../handler/instance-host.js';
import type { Ending, Errand, HostedClass, Listener, Place } from './place.js';

/** Runs events where the looper is. One that does not stop cannot be ended, so it is left to itself. */
export class ThisThread implements Place {
  readonly load = 0;
  readonly isRetired = false;
  readonly #hosts = new Map<HostedClass, InstanceHost>();

  async describe(hosted: HostedClass): Promise<ClassFacts> {
    return this.#hostOf(hosted).describe();
  }

  run(hosted: HostedClass, task: Task, { onStart, onEnd }: Listener): Errand {
    const host = this.#hostOf(hosted);
    let isOver = false;
    const end = (ending: Ending) => {
      if (!isOver) onEnd(ending);
      isOver = true;
    };
    host.directory = hosted.directory();
    onStart?.();
    void Promise.resolve(host.run(task)).then((report) => end({ kind: 'reported', report }));
    return {
      stop: (abort) => host.abort({ ...abort, key: task.key }),
      cutOff: () => end({ kind: 'cut off' }),
    };
  }

  drop(hosted: HostedClass, keys: readonly string[]): void {
    this.#hostOf(hosted).drop(keys);
  }

  async retire(): Promise<void> {
    await Promise.all(Array.from(this.#hosts.values(), (host) => host.close()));
  }

  #hostOf(hosted: HostedClass): InstanceHost {
    const { source, name, args } = hosted;
    const host = this.#hosts.get(hosted) ?? new (Reflect.get(source, HOST_KEY))(source, name, args);
    this.#hosts.set(hosted, host);
    return host;
  }
}
