export type { SignalInfo } from './senders.js';
export { type SignalId, type SignalName, signalName } from './signal-names.js';
export {
  blockSignals,
  ignoreSignal,
  isSignalBlocked,
  isSignalPending,
  raiseSignal,
  resetSignalHandler,
  sendSignal,
  setSignalHandler,
  setSignalInfoHandler,
  unblockSignals,
  waitForSignal,
} from './signals.js';
