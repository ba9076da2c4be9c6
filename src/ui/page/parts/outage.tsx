import { useContext, useEffect, useRef } from 'preact/hooks';
import { type Live, LiveContext } from '../data/live.js';
import { formatDate } from './words.js';

/** Says that the daemon is stopping or out of reach. It stays in sight as the page scrolls. */
export function Outage() {
  const live = useContext(LiveContext);
  const { staleSince, changes } = live;
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    // Whatever else sticks to the top goes below it.
    const observer = new ResizeObserver(() =>
      document.documentElement.style.setProperty('--outage', `${box.current?.offsetHeight ?? 0}px`),
    );
    observer.observe(box.current as HTMLElement);
    return () => observer.disconnect();
  }, []);
  const words = wordsFor(live);
  return (
    <div role="alert" class="outage" ref={box}>
      {words && (
        <p class={staleSince === undefined ? 'banner calm' : 'banner'}>
          {words}
          {staleSince !== undefined && changes > 0 && (
            <small>What is shown is as it was on {formatDate(staleSince)}.</small>
          )}
        </p>
      )}
    </div>
  );
}

function wordsFor({ state, reason, isStopping }: Live) {
  if (state === 'lost')
    return (
      <>
        <strong>This page has lost its server.</strong> It will go on when <code>loopd ui</code> is
        back at this address.
      </>
    );
  if (state === 'silent')
    return (
      <>
        <strong>The daemon does not answer.</strong> It is frozen, or very busy.
      </>
    );
  if (state === 'down')
    return reason ? (
      <>
        <strong>The daemon cannot be reached.</strong> {reason}
      </>
    ) : (
      <>
        <strong>The daemon is not running.</strong> Start it with <code>loopd start</code>, and this
        page will go on by itself.
      </>
    );
  return (
    isStopping && (
      <>
        <strong>The daemon is stopping.</strong> It waits for what is running, and starts nothing
        more.
      </>
    )
  );
}
