/** The form in which paths are compared: composed, and with no slash at the end. */
export function hookPath(text: string): string {
  return text.normalize().replace(/(?<=.)\/$/, '');
}

/** That form of a path as a URL spells it. */
export function decodeHookPath(escaped: string): string {
  try {
    return hookPath(decodeURIComponent(escaped));
  } catch {
    return hookPath(escaped);
  }
}

/** That form as it can stand in a URL. */
export function escapeHookPath(path: string): string {
  return path.replace(/[%?# ]/g, encodeURIComponent);
}
