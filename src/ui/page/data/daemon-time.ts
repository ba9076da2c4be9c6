// The page goes by the daemon's clock, since a browser's may be off.

let offset = 0;

export function setDaemonTime(time: number): void {
  offset = time - Date.now();
}

/** A view calls `useNow`. */
export function daemonTime(): number {
  return Date.now() + offset;
}
