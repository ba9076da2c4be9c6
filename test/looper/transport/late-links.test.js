import { expect, test } from 'vitest';
import { runScript } from '../../support/processes.js';

// The link of the thread that makes the introduction is suspended, as it is during a restart, so
// the new port arrives well before the frame that tells of it is read.
test.each([
  ['before its port is taken up', 'gone.port.close();', 'await once(port, "close");', ''],
  ['afterwards', '', '', 'gone.port.close();'],
])('a link to a thread that ends %s lets the process exit', async (_when, early, wait, late) => {
  const script = `
    import { once } from 'node:events';
    import { Link } from './build/looper/transport/link.js';
    import { createChannel } from './build/looper/wire/channel.js';
    const [[here, there], [end, gone]] = [createChannel(), createChannel()];
    const [link, introducer] = [new Link('introducer', here), new Link('main', there)];
    link.suspended = true;
    here.port.ref();
    introducer.outbox.tell('connect', 'gone', end);
    ${early}
    const [message] = await once(here.port, 'message');
    const { port } = (message.value ?? message[1])[2];
    ${wait}
    link.suspended = false;
    link.readToEnd(() => {
      link.close(new Error('done'));
      introducer.close(new Error('done'));
    });
    const { outbox } = Link.to('gone');
    ${late}
    process.on('exit', () => console.log(outbox.failure?.code));`;
  expect(await runScript(script)).toMatchObject({ code: 0, stdout: 'WORKER_DIED\n', stderr: '' });
});
