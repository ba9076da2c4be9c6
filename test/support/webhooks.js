// A sender of webhooks. Signatures come from the senders' own libraries.
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { sign } from '@octokit/webhooks-methods';
import { onTestFinished } from 'vitest';
import { freePort, Site } from './site.js';

export const SECRET = "It's a Secret to Everybody";
export const BEARER = { scheme: 'bearer', secret: 'token' };

/** A site that has a port for webhooks. */
export class HookSite extends Site {
  static async create(jobs, { files, settings } = {}) {
    const site = new HookSite(undefined, files);
    site.port = await freePort();
    site.setJobs(jobs, settings);
    return site;
  }

  setJobs(jobs, settings) {
    this.configure({ http: { port: this.port }, ...settings, jobs });
  }

  /** Resolves with the answer's status and headers, and the fields of its body. */
  async send(path, body, headers, options) {
    const target = { host: '127.0.0.1', port: this.port, path, method: 'POST', agent: false };
    const sent = request({ ...target, headers, ...options }).end(Buffer.from(body));
    const [response] = await once(sent, 'response');
    const fields = JSON.parse(Buffer.concat(await response.toArray()));
    const { statusCode: status } = response;
    return { status, headers: response.headers, reused: sent.reusedSocket, ...fields };
  }

  bearer(job, body, key, options) {
    const headers = { Authorization: 'Bearer token', ...(key && { 'Idempotency-Key': key }) };
    return this.send(`/hooks/${job}`, body, headers, options);
  }

  async github(job, body, { id, event = 'push', secret = SECRET } = {}) {
    return this.send(`/hooks/${job}`, body, {
      'X-Hub-Signature-256': await sign(secret, body),
      'X-GitHub-Event': event,
      ...(id && { 'X-GitHub-Delivery': id }),
    });
  }

  /** A bare connection, which gathers what it is told in `heard`. */
  async dial() {
    const socket = connect(this.port, '127.0.0.1').on('error', () => {});
    onTestFinished(() => socket.destroy());
    socket.heard = '';
    socket.on('data', (chunk) => {
      socket.heard += chunk;
    });
    await once(socket, 'connect');
    return socket;
  }

  /** Sends a bearer delivery's headers, and resolves once the daemon has asked for its body. */
  async begin(job, length) {
    const socket = await this.dial();
    socket.write(head(job, `Content-Length: ${length}`, 'Expect: 100-continue'));
    await once(socket, 'data');
    return socket;
  }
}

export function head(job, ...headers) {
  const lines = [`POST /hooks/${job} HTTP/1.1`, 'Host: here', 'Authorization: Bearer token'];
  return [...lines, ...headers, '\r\n'].join('\r\n');
}

export async function listening(jobs, options) {
  return (await HookSite.create(jobs, options)).start();
}
