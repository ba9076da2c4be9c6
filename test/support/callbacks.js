export function throwing(message) {
  return () => {
    throw new Error(message);
  };
}

export function rejecting(message) {
  return () => Promise.reject(new Error(message));
}

/** A promise that the test resolves. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}
