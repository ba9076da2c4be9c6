import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { quickSpawn } from '../../build/linux/quick-spawn.js';
import { addon, hasAddon } from '../support/platform.js';

describe.runIf(hasAddon)('quickSpawn', () => {
  const shell = (using, script) =>
    quickSpawn(using, { argv: ['sh', '-c', script], env: process.env, cwd: '/' }, [0, 1, 2]);

  test('many at once each get their own exit, and leave no descriptor', async () => {
    const open = () => readdirSync('/proc/self/fd').length;
    const before = open();
    const codes = Array.from({ length: 100 }, (_, code) => code);
    const exits = await Promise.all(codes.map((code) => shell(addon, `exit ${code}`).exited));
    expect(exits).toEqual(codes.map((code) => ({ code, signal: 0 })));
    expect(open()).toBe(before);
  });

  test('an exit is noticed on a kernel that cannot watch a process', async () => {
    const ENOSYS = -38;
    const older = Object.create(addon, { watchProcess: { value: () => ENOSYS } });
    expect(await shell(older, 'kill -15 $$').exited).toEqual({ code: 0, signal: 15 });
  });
});
