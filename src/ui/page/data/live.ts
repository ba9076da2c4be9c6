import { createContext } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { LiveMessage } from '../../api.js';
import { type Query, request, withQuery } from './request.js';

export interface Live {
  /** `down` is of the daemon, and `lost` of the page's own server. */
  readonly state: 'connecting' | 'up' | 'down' | 'lost';
  readonly reason: string;
  readonly isReadOnly: boolean;
  readonly hasFleet: boolean;
  /** It goes up whenever what the page shows may have changed. */
  readonly changes: number;
}

const RECONNECT_MS = 1000;
const AT_FIRST: Live = {
  state: 'connecting',
  reason: '',
  isReadOnly: false,
  hasFleet: false,
  changes: 0,
};

export const LiveContext = createContext(AT_FIRST);

/** Listens for changes to a job, to a run, or to all. */
export function useLive({ job, run }: Query): Live {
  const [live, setLive] = useState(AT_FIRST);
  const isVisible = useVisibility();
  useEffect(() => {
    // A browser has only six connections to a server, so a hidden tab gives its one up.
    if (!isVisible) return undefined;
    const ended = new AbortController();
    const listen = async () => {
      while (!ended.signal.aborted) {
        await readMessages(withQuery('/live', { job, run }), ended.signal, (message) =>
          setLive((before) => after(before, message)),
        ).catch(() => {});
        if (!ended.signal.aborted) setLive((before) => ({ ...before, state: 'lost' }));
        await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
      }
    };
    void listen();
    return () => ended.abort();
  }, [job, run, isVisible]);
  return live;
}

function after(live: Live, message: LiveMessage): Live {
  const changes = live.changes + 1;
  if (message.type === 'changed') return { ...live, changes };
  if (message.type === 'down') return { ...live, state: 'down', reason: message.reason };
  const { isReadOnly, hasFleet } = message;
  return { ...live, state: 'up', isReadOnly, hasFleet, changes };
}

async function readMessages(
  path: string,
  signal: AbortSignal,
  take: (message: LiveMessage) => void,
): Promise<void> {
  const { body } = await request(path, { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; reader; ) {
    const { done, value } = await reader.read();
    if (done || signal.aborted) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) if (line) take(JSON.parse(line));
  }
}

function useVisibility(): boolean {
  const [isVisible, setVisible] = useState(true);
  useEffect(() => {
    const update = () => setVisible(!document.hidden);
    document.addEventListener('visibilitychange', update);
    update();
    return () => document.removeEventListener('visibilitychange', update);
  }, []);
  return isVisible;
}
