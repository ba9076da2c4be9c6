import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { available } from './platform.js';
import { tempFolder } from './scoped.js';

export const hasOpenssl = available('OpenSSL', 'openssl', 'version');

/** A certificate that is its own authority. It names `localhost`, and no address. */
export function certificate(folder = tempFolder()) {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2';
  const names = ['-subj', '/CN=test', '-addext', 'subjectAltName=DNS:localhost'];
  execFileSync('openssl', [...request.split(' '), ...names, '-out', cert, '-keyout', key], {
    stdio: 'ignore',
  });
  return { ca: cert, cert, key };
}
