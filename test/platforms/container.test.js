// Builds the Dockerfile and runs the image, with the commands of docs/daemon/deployment.md. buildah
// stands in for Docker, and Debian with this Node for the images that the Dockerfile starts from.
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launch } from '../support/processes.js';
import { copyCheckout } from './support/builds.js';
import {
  debian,
  debianWithCompiler,
  installNode,
  MINUTES,
  npmRegistry,
  output,
  requireRootAnd,
  withOwnMounts,
  withOwnProcesses,
} from './support/debian.js';
import { findDescendant } from './support/descendants.js';
import { blocksUnder } from './support/manual.js';

/** What Node's images add to Debian, and how this machine reaches npm's registry. */
async function writeNodeLayer(folder) {
  const prefix = join(folder, 'usr/local');
  await installNode(prefix);
  const settings = [`registry=${await npmRegistry()}`];
  if (process.env.NODE_EXTRA_CA_CERTS) {
    cpSync(process.env.NODE_EXTRA_CA_CERTS, join(prefix, 'etc/ca.pem'), { dereference: true });
    settings.push('cafile=/usr/local/etc/ca.pem');
  }
  writeFileSync(join(prefix, 'etc/npmrc'), settings.join('\n'));
}

async function makeBaseImage(buildah, name, nodeLayer) {
  const container = await buildah('from', 'scratch');
  const system = await (name.endsWith('-slim') ? debian() : debianWithCompiler());
  for (const folder of [system, nodeLayer]) await buildah('add', container, folder, '/');
  await buildah('config', '--env', 'PATH=/usr/local/bin:/usr/sbin:/usr/bin', container);
  await buildah('run', container, 'useradd', '--create-home', '--uid', '1000', 'node');
  await buildah('commit', '--rm', container, name);
}

test('the image builds, runs a job, reloads and keeps its state', {
  timeout: 30 * MINUTES,
}, async () => {
  await requireRootAnd({ debootstrap: 'debootstrap', buildah: 'buildah' });
  const folder = mkdtempSync(join(tmpdir(), 'loopd-image-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }), 10 * MINUTES);
  const clone = join(folder, 'clone');
  const storage = ['--root', join(folder, 'storage'), '--runroot', join(folder, 'run')];
  const settings = ['BUILDAH_ISOLATION=chroot', 'BUILDAH_FORMAT=docker'];
  const command = withOwnMounts('env', ...settings, 'buildah', ...storage);
  const buildah = (...args) => output([...command, ...args], { cwd: clone });
  await copyCheckout(clone);
  await writeNodeLayer(join(folder, 'node'));
  for (const [, name] of readFileSync(join(clone, 'Dockerfile'), 'utf8').matchAll(/^FROM (\S+)/gm))
    await makeBaseImage(buildah, name, join(folder, 'node'));

  const [build, ...steps] = blocksUnder('Docker')[0].trim().split('\n');
  const run = steps.pop();
  await buildah('build', '--pull-never', ...build.replace(/^docker build /, '').split(' '));
  await output(['sh', '-ec', steps.join('\n')], { cwd: clone });
  const name = run.split(' ').at(-1);
  const { config: image } = JSON.parse(await buildah('inspect', '--type', 'image', name)).Docker;

  const volumes = Array.from(run.matchAll(/--volume "?([^ "]+)/g), ([, volume]) => volume);
  const mounts = [];
  for (const volume of volumes) {
    const [source, target] = volume.split(':');
    const isNamed = !source.includes('/');
    if (isNamed) {
      // Docker gives a new volume the owner and the mode of the image's folder.
      const container = await buildah('from', '--pull-never', name);
      const stat = await buildah('run', container, 'stat', '--format', '%u:%g %a', target);
      const [owner, mode] = stat.split(' ');
      mkdirSync(join(folder, source));
      chmodSync(join(folder, source), mode);
      await output(['chown', owner, join(folder, source)]);
    }
    mounts.push('--volume', isNamed ? join(folder, volume) : volume.replace('$PWD', () => clone));
  }

  async function start() {
    const container = await buildah('from', '--pull-never', name);
    // buildah may otherwise mount a volume of its own there, in place of the one that it is given.
    for (const path of Object.keys(image.Volumes))
      await buildah('config', '--volume', `${path}-`, container);
    const exec = (...args) => buildah('run', ...mounts, container, '--', ...args);
    const main = [...command, 'run', ...mounts, container, '--', ...image.Entrypoint, ...image.Cmd];
    const [program, ...args] = withOwnProcesses(...main);
    const daemon = launch(program, args);
    onTestFinished(() => daemon.child.kill('SIGKILL') && daemon.ended);
    await expect
      .poll(() => daemon.stdout + daemon.stderr, { timeout: 2 * MINUTES })
      .toContain('"msg":"started with');
    return { daemon, exec };
  }

  const { daemon, exec } = await start();
  const [, ...healthCheck] = image.Healthcheck.Test;
  await exec(...healthCheck);
  const config = join(clone, 'etc/loopd.yaml');
  const jobs = 'jobs: { who: { watch: /tmp/inbox, run: id -un } }';
  writeFileSync(`${config}.new`, readFileSync(config, 'utf8').replace('jobs: {}', jobs));
  renameSync(`${config}.new`, config);
  expect(await exec('loopd', 'reload')).toContain('added who');
  expect(await exec('loopd', 'post', 'who', '--follow')).toMatch(/^node$/m);
  const probe = `
    import { WatchManager } from 'loopd/fs';
    await import('ioredis');
    const watches = new WatchManager({ backend: 'inotify' });
    await watches.addWatch('/tmp', 1);
    await watches.close();`;
  // Only the addon has that backend.
  await exec('sh', '-c', 'cd /opt/loopd && node --input-type=module -e "$0"', probe);

  // As "docker stop" does: SIGTERM, for the entry point alone.
  process.kill(findDescendant(daemon.child.pid, image.Entrypoint[0]), 'SIGTERM');
  expect((await daemon.ended).code).toBe(0);
  await expect(exec(...healthCheck)).rejects.toThrow('No daemon is running');

  const next = await start();
  expect(await next.exec('loopd', 'history', 'who', '--state', 'succeeded', '--count')).toBe('1');
});
