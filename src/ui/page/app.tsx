import { useEffect, useRef } from 'preact/hooks';
import { type Address, Link, useAddress } from './data/address.js';
import { LiveContext, useLive } from './data/live.js';
import { useToken } from './data/token.js';
import { Outage } from './parts/outage.js';
import { DaemonsView } from './views/daemons.js';
import { JobView } from './views/job.js';
import { KeyView } from './views/key.js';
import { OverviewView } from './views/overview.js';
import { RunView } from './views/run.js';
import { SignInView } from './views/sign-in.js';
import { TimelineView } from './views/timeline.js';

export function App() {
  const { token, wasRefused } = useToken();
  return token ? <SignedIn key={token} /> : <SignInView wasRefused={wasRefused} />;
}

function SignedIn() {
  const address = useAddress();
  const { path, query } = address;
  const subject =
    path === '/job' || path === '/key'
      ? { job: query.name }
      : path === '/run'
        ? { run: query.id }
        : {};
  const live = useLive(subject);
  const view = `${path} ${subject.job ?? subject.run}`;
  const main = useRef<HTMLElement>(null);
  const firstView = useRef(view);
  // As after loading another page, the keyboard goes on from the top of what is new.
  useEffect(() => {
    if (view !== firstView.current) main.current?.focus({ preventScroll: true });
    firstView.current = '';
  }, [view]);
  const tab = (to: string, label: string) => (
    <Link to={to} aria-current={path === to ? 'page' : undefined}>
      {label}
    </Link>
  );
  return (
    <LiveContext.Provider value={live}>
      <header class="top">
        <Link to="/" class="brand">
          <img src="/icon.svg" alt="" width="22" height="22" />
          loopd
        </Link>
        <nav aria-label="Views">
          {tab('/', 'Overview')}
          {tab('/timeline', 'Timeline')}
          {live.hasFleet && tab('/daemons', 'Daemons')}
        </nav>
        {live.isReadOnly && <span class="tag">Read-only</span>}
      </header>
      <main ref={main} tabIndex={-1} class={live.staleSince === undefined ? undefined : 'stale'}>
        <Outage />
        <View key={view} {...address} />
      </main>
    </LiveContext.Provider>
  );
}

function View({ path, query }: Address) {
  if (path === '/timeline') return <TimelineView query={query} />;
  if (path === '/job') return <JobView query={query} />;
  if (path === '/key') return <KeyView key={query.key} query={query} />;
  if (path === '/run') return <RunView query={query} />;
  return path === '/daemons' ? <DaemonsView /> : <OverviewView query={query} />;
}
