// A small ext4 disk in a loop-mounted file, which can be filled and can lose its power.
import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { available } from './platform.js';

const exec = (command, ...args) => promisify(execFile)(command, args);

/** Runs a command whose mounts nobody else sees. It gets SIGTERM if its parent dies. */
export const WITH_PRIVATE_MOUNTS = ['setpriv', '--pdeathsig', 'TERM', 'unshare', '--mount'];

const PROBE = `cd "$(mktemp -d)"; trap 'rm -r "$PWD"' EXIT
  mkdir disk; mkfs.ext4 -q image 2M; mount -o loop image disk; umount disk`;

export const hasLoopMounts = available('loop mounts', ...WITH_PRIVATE_MOUNTS, 'sh', '-ec', PROBE);

export const LEFT_OUT =
  'Left out: power cuts and full disks. They need root, a loop device and mkfs.ext4.';

export class DiskImage {
  #image;
  #ballast;

  /** Makes the folder, and mounts a new disk on it until the process ends. */
  static async mount(folder, megabytes) {
    const disk = new DiskImage(folder);
    fs.mkdirSync(folder);
    // Or the kernel would go on formatting it in the background.
    const atOnce = ['-E', 'lazy_itable_init=0,lazy_journal_init=0'];
    await exec('mkfs.ext4', '-q', '-b4096', '-m0', ...atOnce, disk.#image, `${megabytes}M`);
    process.on('exit', () => disk.unmount());
    await disk.#mount();
    return disk;
  }

  constructor(folder) {
    this.folder = folder;
    this.#image = `${folder}.img`;
    this.#ballast = join(folder, 'ballast');
  }

  /** Lazily, since a child of a killed daemon may still have a file open. */
  unmount() {
    return spawnSync('umount', ['--lazy', this.folder]).status === 0;
  }

  async fill() {
    const { bfree, bsize } = fs.statfsSync(this.folder);
    // It asks for too much, and keeps what it got.
    await exec('fallocate', '-l', `${(bfree + 1) * bsize}`, this.#ballast).catch(() => {});
    assert.throws(
      () => {
        for (let i = 0; i < 1000; i++) fs.appendFileSync(this.#ballast, Buffer.alloc(bsize));
      },
      { code: 'ENOSPC' },
      'the disk did not fill',
    );
  }

  makeRoom() {
    fs.rmSync(this.#ballast, { force: true });
    // Or the next power cut could bring it back.
    const folder = fs.openSync(this.folder);
    fs.fsyncSync(folder);
    fs.closeSync(folder);
  }

  /** Puts in the disk's place a copy of what has reached it. Call it once its writer is dead. */
  async cutPower() {
    // No earlier, because a flush of any file commits the names of all.
    const control = join(this.folder, 'unflushed');
    const isFull = fs.existsSync(this.#ballast);
    fs.writeFileSync(control, isFull ? '' : 'This must not survive.');
    const copy = `${this.#image}.copy`;
    await this.#copyAtAnInstant(copy);
    assert.ok(this.unmount(), 'the disk could not be unmounted');
    fs.renameSync(copy, this.#image);
    await this.#mount();
    assert.ok(!fs.existsSync(control), 'an unflushed file survived the power cut');
  }

  /** The journal is committed only on a flush. The loop device is freed with the mount. */
  #mount() {
    return exec('mount', '-o', 'loop,commit=86400', this.#image, this.folder);
  }

  /** The kernel writes old pages back when it likes, so a copy counts only if it wrote none. */
  async #copyAtAnInstant(copy) {
    const { stdout: device } = await exec('mountpoint', '--fs-devno', this.folder);
    const activity = () => {
      const fields = fs.readFileSync(`/sys/dev/block/${device.trim()}/stat`, 'utf8').match(/\d+/g);
      return { writes: fields[4], inFlight: Number(fields[8]) };
    };
    for (let tries = 0; tries < 100; tries++) {
      const before = activity();
      await exec('cp', '--sparse=always', this.#image, copy);
      const after = activity();
      if (before.inFlight + after.inFlight === 0 && before.writes === after.writes) return;
    }
    assert.fail('the disk never came to rest');
  }
}
