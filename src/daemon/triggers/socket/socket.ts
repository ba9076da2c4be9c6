import { resolvePath } from '../../settings/find-config.js';
import { defineTrigger } from '../trigger-kind.js';
import { type SocketConfig, socketSchema } from './socket-config.js';

export const socket = defineTrigger({
  key: 'socket',
  schema: (values) => ({
    socket: values
      .oneOrList(socketSchema(values))
      .default([])
      .describe('Run for each line sent to a Unix socket or a TCP port.'),
  }),
  spelling: { textual: ['path', 'mode'], untrimmed: ['socket', 'path'] },
  resolve: ({ socket }, { folder }) =>
    socket.map(({ path, host, port = 0, mode, ...limits }): SocketConfig => {
      const address = path ? { path: resolvePath(folder, path) } : { host, port };
      return { kind: 'socket', address, mode: Number.parseInt(mode.slice(-3), 8), ...limits };
    }),
  describe: addressOf,
  inWords: (config, near) => `A line on ${near(addressOf(config))}`,
  fleetWide: 'if shared',
  prepare: async (config, context) =>
    (await import('./socket-trigger.js')).SocketTrigger.prepare(config, context),
  address: addressOf,
  paths: ({ address }) => ('path' in address ? [address.path] : []),
});

function addressOf({ address }: SocketConfig): string {
  return 'path' in address ? address.path : `${address.host}:${address.port}`;
}
