// A program: opens a looper, makes the transfers that its parent sends, and answers each.
import { DurableLooper } from 'loopd/durable';
import { Account } from './account.js';

process.on('disconnect', () => process.exit());
const looper = await DurableLooper.open({ ...JSON.parse(process.argv[2]), handlers: { Account } });

function transfer({ way, from, number, to, amount }) {
  const [account, args] = [looper.get(Account, from), ['transfer', number, to, amount]];
  if (way === 'call') return account.call(...args);
  return way === 'id' ? account.postWith({ id: `${number}` }, ...args) : account.postEvent(...args);
}

async function audit(keys) {
  await looper.idle();
  // One that waits for its retry does not keep the looper from being idle.
  const accounts = keys.map((key) => looper.get(Account, key));
  const read = () => Promise.all(accounts.map((account) => account.call('statement')));
  for (let before, statements; ; before = statements) {
    statements = await read();
    if (JSON.stringify(statements) === JSON.stringify(before)) return statements;
  }
}

process.on('message', async ({ transfers = [], keys }) => {
  for (const each of transfers) {
    const { number } = each;
    transfer(each).then(
      () => process.send({ number }),
      (error) => process.send({ number, error: error.code ?? error.message }),
    );
  }
  if (!keys) return;
  const statements = await audit(keys);
  await looper.close();
  process.send({ statements }, () => process.disconnect());
});
process.send({ isOpen: true });
