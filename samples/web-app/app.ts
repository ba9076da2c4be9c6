import { createServer, type IncomingMessage, type Server } from 'node:http';
import { DurableLooper, type DurableLooperOptions } from 'loopd/durable';
import { Account } from './account.js';
import { Sales } from './sales.js';

const handlers = { Account, Sales };

export async function openShop(options: Omit<DurableLooperOptions<typeof handlers>, 'handlers'>) {
  const looper = await DurableLooper.open({ ...options, handlers });
  // With `replace`, every start can post this, and there is still one report a night.
  const nightly = { cron: '0 3 * * *', timezone: 'UTC', replace: true };
  await looper.get(Sales, 'shop').postWith(nightly, 'report');
  return looper;
}

export function serve(looper: DurableLooper): Server {
  return createServer(async (request, response) => {
    const [status, body] = await answer(looper, request).catch((error): Answer => {
      console.error(error);
      return [500, { error: 'Something went wrong' }];
    });
    response.writeHead(status, { 'content-type': 'application/json' });
    response.end(`${JSON.stringify(body)}\n`);
  });
}

type Answer = [status: number, body: object];

/** A call resolves once its event is stored, so a crash cannot undo what a client was told. */
async function answer(
  looper: DurableLooper,
  { method, url = '' }: IncomingMessage,
): Promise<Answer> {
  const [, address, action, amount] =
    /^\/accounts\/([\w.+-]+@[\w.-]+)(?:\/(charge|pay)\/(\d{1,9}))?$/.exec(url) ?? [];
  if (address) {
    const account = looper.get(Account, address);
    if (method === 'GET' && !action) return [200, await account.call('summary')];
    if (method === 'POST' && (action === 'charge' || action === 'pay'))
      return [200, await account.call(action, Number(amount))];
  }
  return [404, { error: 'There is no such page' }];
}
