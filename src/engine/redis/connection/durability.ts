import type { Link } from './link.js';

/** Says how the server's settings could lose runs, as far as it lets us ask. */
export async function findDurabilityRisks(link: Link): Promise<string[]> {
  const info = String(await link.call('info').catch(() => ''));
  const setting = async (name: string, field: string) => {
    const [, shown] = new RegExp(`^${field}:(\\S+)`, 'm').exec(info) ?? [];
    const ask = () => link.call('config', 'get', name).catch(() => []) as Promise<string[]>;
    return shown ?? (await ask())[1];
  };
  const appendOnly = await setting('appendonly', 'aof_enabled');
  const policy = (await setting('maxmemory-policy', 'maxmemory_policy')) ?? 'noeviction';
  const risks: string[] = [];
  if (appendOnly === '0' || appendOnly === 'no')
    risks.push('It has "appendonly no", so a crash loses runs. Set "appendonly yes"');
  if (policy !== 'noeviction')
    risks.push(`It has "maxmemory-policy ${policy}", so it may evict runs. Set "noeviction"`);
  return risks;
}
