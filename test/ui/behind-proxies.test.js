import { describe, expect, test } from 'vitest';
import { expectText, hasChromium, press, region, sharedBrowser, startUi } from '../support/page.js';
import { freePort, HOLD, running } from '../support/site.js';
import { hasProxies, PROXY_NAMES, startTlsProxy } from '../support/tls-proxies.js';

const open = sharedBrowser();

describe.skipIf(!hasChromium || !hasProxies).each(PROXY_NAMES)('behind %s', (name) => {
  test('the page signs in, starts a run and follows it live', async () => {
    const site = await running({ talk: { run: `echo first; ${HOLD}; echo last` } });
    const port = await freePort();
    const { origin } = await startTlsProxy(name, 'docs/daemon/page.md', port);
    const { url } = await startUi(site, ['--port', `${port}`, '--origin', origin]);
    const page = await open(url.replace('/#', '/job?name=talk#'), { ignoreHTTPSErrors: true });
    await press(page, 'Run now');
    await press(page, 'Run');
    await expectText(region(page, 'Output'), 'first');
    await expectText(page.locator('.verdict'), 'Running');

    site.write({ go: '' });
    await expectText(region(page, 'Output'), 'last');
    await expectText(page.locator('.verdict'), 'Succeeded');
    expect(page.url()).toMatch(origin);
  });
});
