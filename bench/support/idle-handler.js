import { EventHandler } from 'loopd';

export default class Idle extends EventHandler {
  static concurrency = 64;

  run() {}
}
