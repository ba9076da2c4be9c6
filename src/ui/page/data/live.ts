import { createContext } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { LiveMessage, Pulse } from '../../api.js';
import { daemonTime, setDaemonTime } from './daemon-time.js';
import { type Query, request, withQuery } from './request.js';

export interface Live {
  /** `down` and `silent` are of the daemon, and `lost` of the page's own server. */
  readonly state: 'connecting' | 'up' | 'down' | 'silent' | 'lost';
  /** In those three states: the time up to which the page knows what happened. */
  readonly staleSince?: number | undefined;
  readonly isStopping: boolean;
  readonly reason: string;
  readonly isReadOnly: boolean;
  readonly hasFleet: boolean;
  /** It goes up whenever what the page shows may have changed. */
  readonly changes: number;
}

const RECONNECT_MS = 1000;
/** The server sends a pulse each second. */
const LOST_AFTER_MS = 10_000;
const AT_FIRST: Live = {
  state: 'connecting',
  isStopping: false,
  reason: '',
  isReadOnly: false,
  hasFleet: false,
  changes: 0,
};

export const LiveContext = createContext(AT_FIRST);

/** What the page shows is of the past, and must not be told as the present. */
export function useIsStale(): boolean {
  return useContext(LiveContext).staleSince !== undefined;
}

/** Whether the times to come can be counted on. */
export function useIsScheduling(): boolean {
  const { staleSince, isStopping } = useContext(LiveContext);
  return staleSince === undefined && !isStopping;
}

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
        let heardAt = daemonTime();
        const silence = new AbortController();
        const watch = () => setTimeout(() => silence.abort(), LOST_AFTER_MS);
        let watchdog = watch();
        const signal = AbortSignal.any([ended.signal, silence.signal]);
        await readMessages(withQuery('/live', { job, run }), signal, (message) => {
          clearTimeout(watchdog);
          watchdog = watch();
          if (message.type === 'pulse') setDaemonTime(message.time);
          heardAt = daemonTime();
          setLive((before) => after(before, message));
        }).catch(() => {});
        clearTimeout(watchdog);
        if (!ended.signal.aborted) setLive((before) => stale(before, 'lost', heardAt));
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
  if (message.type === 'pulse') return afterPulse(live, message);
  if (message.type === 'down')
    return { ...stale(live, 'down', daemonTime()), reason: message.reason };
  const { isReadOnly, hasFleet } = message;
  return { ...live, state: 'up', staleSince: undefined, isReadOnly, hasFleet, changes };
}

function afterPulse(live: Live, { isStopping, silentSince }: Pulse): Live {
  if (silentSince !== undefined) return stale(live, 'silent', silentSince);
  if (live.state === 'silent') {
    // Before its first change, the page has not been told whether it is read-only.
    const state = live.changes > 0 ? 'up' : 'connecting';
    return { ...live, state, staleSince: undefined, isStopping, changes: live.changes + 1 };
  }
  return live.state === 'up' && isStopping !== live.isStopping ? { ...live, isStopping } : live;
}

function stale(live: Live, state: Live['state'], since: number): Live {
  return { ...live, state, isStopping: false, staleSince: live.staleSince ?? since };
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
