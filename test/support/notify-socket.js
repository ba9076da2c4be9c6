import { launch } from './processes.js';

// Node has no datagrams for Unix sockets. socat would keep the descriptor that comes with a
// barrier, which systemd closes to let the sender go.
const RECEIVER = `
import socket, sys
receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
receiver.bind(sys.argv[1])
print('bound', file=sys.stderr, flush=True)
while True: print(receiver.recv(4096).decode(), end='', flush=True)`;

/** A process that prints the notifications which are sent to this path. */
export async function listenAsSystemd(path) {
  const manager = launch('python3', ['-c', RECEIVER, path]);
  await manager.prints('bound');
  return manager;
}
