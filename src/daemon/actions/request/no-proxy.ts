// NO_PROXY, in the forms that Node documents, and with networks such as 10.0.0.0/8 besides.

import { BlockList, isIP } from 'node:net';

/** Whether the list says that this URL is to be reached with no proxy. */
export function isExempt(url: URL, noProxy: string): boolean {
  const host = withoutBrackets(url.hostname);
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  return noProxy.split(',').some((written) => {
    const entry = written.trim().toLowerCase();
    // The colons of a bare IPv6 address set off no port.
    const [, hosts = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    return onlyPort === port && covers(withoutBrackets(hosts), host);
  });
}

export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

function covers(hosts: string, host: string): boolean {
  if (hosts === '*' || hosts === host) return true;
  if (isIP(host)) return coversAddress(hosts, host);
  if (hosts.startsWith('*.')) return host.endsWith(hosts.slice(1));
  return hosts.startsWith('.') && `.${host}`.endsWith(hosts);
}

function coversAddress(addresses: string, address: string): boolean {
  const family = isIP(address) === 6 ? 'ipv6' : 'ipv4';
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(addresses) ?? [];
  const [first = '', last = first] = addresses.split(/\s*-\s*/);
  const list = new BlockList();
  try {
    if (network) list.addSubnet(network, Number(bits), family);
    else list.addRange(first, last, family);
  } catch {
    return false; // It is a name, or of the other family.
  }
  return list.check(address, family);
}
