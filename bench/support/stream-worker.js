// The worker's end of a thread-stream, which carries text. Each line is a message as JSON.
import { Writable } from 'node:stream';

export default function tally({ port }) {
  let [sum, rest] = [0, ''];
  const write = (text, _encoding, done) => {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines) {
      const message = JSON.parse(line);
      if (message === null) port.postMessage(sum);
      sum = message === null ? 0 : sum + (message.id ?? message);
    }
    done();
  };
  return new Writable({ write, decodeStrings: false });
}
