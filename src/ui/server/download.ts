import { cutMark, OutputCursor } from '../../control/protocol/output-cursor.js';
import type { Client } from '../../daemon/index.js';

/** All that is kept of one attempt so far, byte for byte, with a line in the place of what was cut. */
export async function wholeOutput(client: Client, id: string, wanted?: number): Promise<Buffer> {
  const [cursor, chunks] = [new OutputCursor(), [] as Buffer[]];
  // One that is still printing could be read for ever.
  for (let [attempt, end] = [wanted, Infinity]; !cursor.isDone && cursor.from < end; ) {
    const page = await client.output(id, { attempt, from: cursor.from });
    for (const part of cursor.take(page)) {
      const isMidLine = chunks.length > 0 && chunks.at(-1)?.at(-1) !== 10;
      if (part.kind === 'cut')
        chunks.push(Buffer.from(`${isMidLine ? '\n' : ''}${cutMark(part.bytes)}\n`));
      else
        chunks.push(
          part.kind === 'stored' ? Buffer.from(part.text) : Buffer.from(part.base64, 'base64'),
        );
    }
    attempt = page.attempt;
    if (!page.isOver) end = page.pieces.length > 0 ? Math.min(end, page.size ?? Infinity) : 0;
  }
  return Buffer.concat(chunks);
}
