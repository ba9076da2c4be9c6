import { statePaths } from '../engine/store/state-paths.js';
import { answerRequests, type Controlled } from './requests.js';
import { ControlServer } from './socket/server.js';
import { type NoticeSources, Subscribers } from './subscribers.js';

export interface SocketOwner extends Omit<Controlled, 'subscribers'> {
  readonly stateDir: string;
  readonly logLines: NoticeSources['logLines'];
  /** What subscribers should hear of when it changes, besides the jobs. */
  facts(): string;
}

export interface ControlSocket {
  /** Those who are connected stay so. */
  stopListening(): void;
  /** Call it last of all: the end of its connection is how a client knows that the folder is free. */
  hangUp(): Promise<void>;
}

/** Serves the control socket of a state folder, whose lock the caller holds. */
export async function serveControlSocket(owner: SocketOwner): Promise<ControlSocket> {
  const { engine, reports, logLines, stateDir } = owner;
  const subscribers = new Subscribers({
    runs: [engine.runs.changed, engine.executor.started, engine.history.ended],
    logLines,
    glance: async () => ({ jobs: await reports.glance(), daemon: owner.facts() }),
  });
  const server = new ControlServer(
    statePaths(stateDir).socket,
    answerRequests({ ...owner, subscribers }),
  );
  await server.listen();
  return {
    stopListening() {
      subscribers.close();
      server.stopListening();
    },
    hangUp: () => server.hangUp(),
  };
}
