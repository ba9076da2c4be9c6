import { useEffect, useState } from 'preact/hooks';

const KEY = 'loopd-token';
const listeners = new Set<() => void>();
let current = { token: stored(), wasRefused: false };

export function getToken(): string | undefined {
  return current.token;
}

/** Stores one that the server has accepted. The storage is shared with the other tabs. */
export function keepToken(token: string | undefined): void {
  if (token !== stored()) store(token);
}

/** Another tab may have stored a later token, which is then tried in its place. */
export function refuseToken(): void {
  if (stored() === current.token) store(undefined);
  setToken(stored(), true);
}

function setToken(token: string | undefined, wasRefused = false): void {
  current = { token, wasRefused };
  // Until it is accepted, it must not replace one that works.
  if (!stored()) store(token);
  for (const listener of listeners) listener();
}

export function useToken(): typeof current {
  const [, setSeen] = useState(current);
  useEffect(() => {
    const listener = () => setSeen(current);
    listeners.add(listener);
    listener();
    return () => listeners.delete(listener);
  }, []);
  return current;
}

/** Takes it out of the address bar and the browser's history too. */
export async function takeTokenFromAddress(): Promise<void> {
  const given = new URLSearchParams(location.hash.slice(1));
  const [token, ticket] = [given.get('token'), given.get('ticket')];
  if (token === null && ticket === null) return;
  history.replaceState(null, '', location.pathname + location.search);
  if (token !== null) return signIn(token);
  const headers = { 'x-ticket': encodeURIComponent(ticket ?? '') };
  const response = await fetch('/sign-in', { method: 'POST', headers }).catch(() => undefined);
  if (response?.ok) setToken((await response.json()).token);
}

/** Takes a token, or a URL that holds one. */
export function signIn(text: string): void {
  const [, inUrl] = text.trim().split('#');
  const token = new URLSearchParams(inUrl).get('token') ?? text.trim();
  if (/^[!-~]+$/.test(token)) setToken(token);
  else setToken(undefined, true);
}

function stored(): string | undefined {
  try {
    return localStorage.getItem(KEY) ?? undefined;
  } catch {
    return undefined;
  }
}

function store(token: string | undefined): void {
  try {
    if (token) localStorage.setItem(KEY, token);
    else localStorage.removeItem(KEY);
  } catch {
    // A browser that stores nothing keeps it for this tab.
  }
}
