import { once } from 'node:events';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { sign } from '@octokit/webhooks-methods';
import { describe, expect, test } from 'vitest';
import { hasProxies, PROXY_NAMES, startTlsProxy } from '../../../support/tls-proxies.js';
import { listening, SECRET } from '../../../support/webhooks.js';

const GITHUB = { scheme: 'github', secret: SECRET };
const LARGEST = 25 * 2 ** 20;

describe.skipIf(!hasProxies).each(PROXY_NAMES)('behind %s', (name) => {
  test('a sender is told of success only if its run is stored', async () => {
    const count = { stdin: '{payload}', run: 'wc -c >> sizes' };
    const site = await listening({
      deploy: { webhook: GITHUB, ...count },
      moved: { webhook: { ...GITHUB, path: '/elsewhere' }, ...count },
    });
    const { port, ca } = await startTlsProxy(name, 'docs/daemon/webhooks.md', site.port);
    const target = { host: '127.0.0.1', servername: 'localhost', port, ca, agent: false };
    async function send(path, size, id, secret = SECRET) {
      const body = 'x'.repeat(size);
      const headers = {
        Host: `localhost:${port}`,
        Connection: 'keep-alive',
        'X-Hub-Signature-256': await sign(secret, body),
        'X-GitHub-Delivery': id,
      };
      const sent = request({ ...target, path, method: 'POST', headers }).on('error', () => {});
      const [response] = await once(sent.end(body), 'response');
      await text(response);
      sent.destroy();
      return response.statusCode;
    }

    expect(await send('/hooks/deploy', 1, 'small')).toBe(202);
    expect(await send('/hooks/deploy', 1, 'small')).toBe(200);
    expect(await send('/hooks/deploy', LARGEST, 'largest')).toBe(202);
    expect(await send('/hooks/deploy', LARGEST + 1, 'too large')).toBe(413);
    expect(await send('/hooks/deploy', LARGEST, 'forged', 'other')).toBe(401);
    expect(await send('/hooks/misspelt', LARGEST, 'astray')).toBe(404);
    expect(await send('/hook/deploy', 2, 'astray')).toBe(404);
    await expect.poll(() => site.lines('sizes')).toEqual(['1', `${LARGEST}`]);
    expect(await send('/elsewhere', 3, 'moved')).toBe(202);
    await expect.poll(() => site.lines('sizes')).toEqual(['1', `${LARGEST}`, '3']);

    await site.client.stop();
    await expect.poll(() => send('/hooks/deploy', 4, 'late')).toBe(502);
  });
});
