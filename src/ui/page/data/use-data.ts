import { useContext, useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { restoreScrolling } from './address.js';
import { daemonTime } from './daemon-time.js';
import { LiveContext } from './live.js';
import { type Query, RequestError, request, withQuery } from './request.js';

export interface Loaded<T> {
  /** It stays as it was while the daemon is away. */
  readonly data?: T | undefined;
  readonly error?: string | undefined;
}

const LEAST_REST_MS = 200;
const NOT_LOADED = 'This view will load once the daemon can be reached.';

/**
 * Loads a view's data, and again after each change. It rests for twice as long as a load took, so a
 * page takes no more than a third of a busy daemon's time.
 */
export function useData<T>(path: string, query: Query): Loaded<T> {
  const { changes, staleSince } = useContext(LiveContext);
  const [loaded, setLoaded] = useState<Loaded<T>>({});
  const reload = useRef(() => {});
  const url = withQuery(path, query);
  useEffect(() => reload.current(), [changes]);
  useLayoutEffect(restoreScrolling, [loaded.data === undefined]);
  useEffect(() => {
    const ended = new AbortController();
    const { signal } = ended;
    let [isLoading, isStale] = [false, false];
    reload.current = async () => {
      isStale = true;
      if (isLoading) return;
      for (isLoading = true; isStale && !signal.aborted; ) {
        isStale = false;
        const startedAt = performance.now();
        try {
          const data = await (await request(url, { signal })).json();
          if (!signal.aborted) setLoaded({ data });
        } catch (error) {
          // The page has a banner for the other causes.
          if (
            error instanceof RequestError &&
            !['NOT_RUNNING', 'BAD_CONFIG'].includes(error.code ?? '')
          )
            setLoaded(({ data }) => ({ data, error: error.message }));
        }
        const rest = Math.max(2 * (performance.now() - startedAt), LEAST_REST_MS);
        await new Promise((resolve) => setTimeout(resolve, rest));
      }
      isLoading = false;
    };
    reload.current();
    return () => ended.abort();
  }, [url]);
  return staleSince !== undefined && !loaded.data ? { error: NOT_LOADED } : loaded;
}

/** The daemon's time, renewed each second. It stands still while the page is stale. */
export function useNow(): number {
  const { staleSince } = useContext(LiveContext);
  const [, setTicks] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTicks((ticks) => ticks + 1), 1000);
    return () => clearInterval(timer);
  }, []);
  return staleSince ?? daemonTime();
}
