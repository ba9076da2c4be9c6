import { readFile } from 'node:fs/promises';
import { threadId } from 'node:worker_threads';
import { EventHandler } from 'loopd';

export default class WordCounter extends EventHandler {
  total = 0;

  async count({ path }) {
    const words = (await readFile(path, 'utf8')).match(/\S+/g)?.length ?? 0;
    this.total += words;
    return { words, total: this.total, threadId };
  }
}
