/** Set by the transport, so that the queue can ask for mail without depending on it. */
export const incoming = {
  /** Takes in everything that other threads have sent so far. Runs no event. */
  collect: (): void => {},
};
