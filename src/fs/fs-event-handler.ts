import { EventHandler } from '../looper/event-handler.js';
import { FsEvent, type WatchEvent } from './fs-event.js';

/**
 * Override the methods for the events that matter; the others go to `onDefault`. It is an
 * `EventHandler`, so it handles one event at a time, and can be spawned on a worker.
 *
 * @example
 * class Importer extends FsEventHandler {
 *   override async onCloseWrite({ path }: WatchEvent) { … }
 * }
 * await new Notifier(manager, new Importer()).loop();
 */
export class FsEventHandler extends EventHandler {
  onCreate(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onModify(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onDelete(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onMovedFrom(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onMovedTo(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onAttrib(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onAccess(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onOpen(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onCloseWrite(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onCloseNoWrite(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onDeleteSelf(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onMoveSelf(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onOverflow(event: WatchEvent): unknown {
    return this.onDefault(event);
  }

  onDefault(_event: WatchEvent): unknown {
    return undefined;
  }
}

export const METHOD_FOR_EVENT = new Map<number, string>([
  [FsEvent.CREATE, 'onCreate'],
  [FsEvent.MODIFY, 'onModify'],
  [FsEvent.DELETE, 'onDelete'],
  [FsEvent.MOVED_FROM, 'onMovedFrom'],
  [FsEvent.MOVED_TO, 'onMovedTo'],
  [FsEvent.ATTRIB, 'onAttrib'],
  [FsEvent.ACCESS, 'onAccess'],
  [FsEvent.OPEN, 'onOpen'],
  [FsEvent.CLOSE_WRITE, 'onCloseWrite'],
  [FsEvent.CLOSE_NOWRITE, 'onCloseNoWrite'],
  [FsEvent.DELETE_SELF, 'onDeleteSelf'],
  [FsEvent.MOVE_SELF, 'onMoveSelf'],
  [FsEvent.Q_OVERFLOW, 'onOverflow'],
]);
