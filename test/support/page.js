// The built `loopd ui` of a site, reached by HTTP or through a real browser.
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import axe from 'axe-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { launchChromium } from './chromium.js';
import { available } from './platform.js';

export const hasChromium = available('Chromium', 'chromium', '--version');

export async function startUi(site, args = [], env = {}) {
  const process = site.launch(['ui', ...args], { env });
  await process.prints(/http\S+\n/);
  const url = process.stdout.trim();
  const { origin, port, hash } = new URL(url);
  const token = new URLSearchParams(hash.slice(1)).get('token');

  /** `fetch` would not let a test choose its `Host`. */
  const ask = (path, { body, method = body ? 'POST' : 'GET', headers } = {}) =>
    new Promise((resolve, reject) => {
      const all = Object.entries({ authorization: `Bearer ${token}`, ...headers });
      const options = { host: '127.0.0.1', port, path, method, agent: false };
      request({ ...options, headers: Object.fromEntries(all.filter(([, value]) => value)) })
        .on('response', async (response) => {
          const { statusCode: status, headers } = response;
          resolve({ status, headers, text: await text(response) });
        })
        .on('error', reject)
        .end(typeof body === 'object' ? JSON.stringify(body) : body);
    });
  const read = async (path) => JSON.parse((await ask(path)).text);
  return { process, url, origin, port, token, ask, read };
}

/**
 * Returns a function that opens a URL in a new profile. The test fails if the page throws, breaks its
 * content security policy, or asks another server for anything.
 */
export function sharedBrowser() {
  let browser;
  afterAll(async () => (await browser)?.close());
  return async (url, options) => {
    browser ??= launchChromium();
    const page = await (await browser).newPage(options);
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('dialog', (dialog) => faults.push(`A dialog: ${dialog.message()}`) && dialog.dismiss());
    page.on(
      'console',
      (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
    );
    page.on('request', (sent) => sent.url().includes(new URL(url).host) || faults.push(sent.url()));
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

export function expectText(locator, wanted) {
  return expect
    .poll(async () => (await locator.allInnerTexts()).join('\n'), { interval: 50 })
    .toMatch(wanted);
}

export const region = (page, name) => page.getByRole('region', { name, exact: true });
export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
export const follow = (within, name) =>
  within.getByRole('link', { name, exact: true }).first().click();

export async function accessibilityFaults(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => globalThis.axe.run());
  return violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(' ')}`);
}
