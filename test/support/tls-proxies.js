// Real Caddy and nginx on loopback, set up as a page of the manual says.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect } from 'vitest';
import { certificate, hasOpenssl } from './certificate.js';
import { freePort } from './free-port.js';
import { available } from './platform.js';
import { launch, root } from './processes.js';
import { tempFolder, writeFiles } from './scoped.js';

export const hasProxies =
  hasOpenssl && available('Caddy', 'caddy', 'version') && available('nginx', 'nginx', '-v');

const PROXIES = {
  Caddy: {
    directive: 'reverse_proxy',
    start(example, { folder, port, cert, key }) {
      const site = `https://localhost:${port} {\nbind 127.0.0.1\ntls ${cert} ${key}`;
      const global = '{\nadmin off\nauto_https off\nocsp_stapling off\n}';
      writeFiles(folder, { Caddyfile: `${global}\n${example.replace(/^.*{/, site)}` });
      const env = { XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
      return launch('caddy', ['run'], { cwd: folder, env });
    },
  },
  nginx: {
    directive: 'proxy_pass',
    start(example, { folder, port, cert, key }) {
      const server = example
        .replace('listen 443', `listen 127.0.0.1:${port}`)
        .replace(/\S+fullchain\.pem/, cert)
        .replace(/\S+privkey\.pem/, key);
      const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
        .map((name) => `${name}_temp_path ${name};`)
        .join(' ');
      const main = 'daemon off; master_process off; pid pid; error_log stderr; events {}';
      const user = process.getuid() === 0 ? 'user root;' : '';
      writeFiles(folder, {
        conf: `${user} ${main} http { access_log off; ${temporary} ${server} }`,
      });
      return launch('nginx', ['-p', folder, '-c', 'conf', '-e', 'stderr']);
    },
  },
};

export const PROXY_NAMES = Object.keys(PROXIES);

/** Starts the proxy with the example in `page`. Only its addresses and its certificate are changed. */
export async function startTlsProxy(name, page, behindPort) {
  const { directive, start } = PROXIES[name];
  const blocks = readFileSync(join(root, page), 'utf8').matchAll(/```text\n(.*?)```/gs);
  const [, example] = [...blocks].find(([, block]) => block.includes(directive));
  const [folder, port] = [tempFolder(), await freePort()];
  const files = certificate(folder);
  const pointed = example.replace(/127\.0\.0\.1:\d+/, `127.0.0.1:${behindPort}`);
  const proxy = start(pointed, { folder, port, ...files });
  const listens = async () => {
    const socket = connect(port, '127.0.0.1');
    const isOpen = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    return isOpen || proxy.stderr;
  };
  await expect.poll(listens).toBe(true);
  return { port, origin: `https://localhost:${port}`, ca: readFileSync(files.ca) };
}
