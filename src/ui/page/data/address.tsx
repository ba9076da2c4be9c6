import type { ComponentProps } from 'preact';
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import { type Query, withQuery } from './request.js';

export interface Address {
  readonly path: string;
  readonly query: Query;
}

/** A name is in the query, since one such as `..` could not stand in a path. */
export const jobAddress = (name: string) => withQuery('/job', { name });
export const keyAddress = (name: string, key: string) => withQuery('/key', { name, key });
export const runAddress = (id: string) => withQuery('/run', { id });

/** With `replace`, the back button passes over the present address. */
export function navigate(to: string, { replace = false } = {}): void {
  const isOtherView = new URL(to, location.href).pathname !== location.pathname;
  history.replaceState({ scrollY }, '');
  history[replace ? 'replaceState' : 'pushState'](null, '', to);
  if (isOtherView) scrollTo(0, 0);
  dispatchEvent(new PopStateEvent('popstate'));
}

/** Call it once a view has its content. The browser tries too early, when the page is still short. */
export function restoreScrolling(): void {
  if (history.state?.scrollY) scrollTo(0, history.state.scrollY);
}

/** The present address, with a part of its query changed. */
export function changedAddress(changes: Query): string {
  return withQuery(location.pathname, { ...present().query, ...changes });
}

export function useAddress(): Address {
  const [address, setAddress] = useState(present);
  useLayoutEffect(() => {
    const update = () => setAddress(present());
    addEventListener('popstate', update);
    return () => removeEventListener('popstate', update);
  }, []);
  return address;
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · loopd`;
  }, [title]);
}

type LinkProps = Pick<ComponentProps<'a'>, 'class' | 'children' | 'aria-current' | 'title'>;

export function Link({ to, ...rest }: LinkProps & { to: string }) {
  const follow = (event: MouseEvent) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(to);
  };
  return <a {...rest} href={to} onClick={follow} />;
}

function present(): Address {
  return {
    path: location.pathname,
    query: Object.fromEntries(new URLSearchParams(location.search)),
  };
}
