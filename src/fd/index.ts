export { FdEvent } from './fd-event.js';
export {
  type AddFdOptions,
  type Descriptor,
  FdEventManager,
  type FdReady,
} from './fd-event-manager.js';
