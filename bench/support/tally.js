import { EventHandler } from 'loopd';
import { crunch, echo, idOfBytes } from './work.js';

export class Tally extends EventHandler {
  static module = import.meta.url;
  sum = 0;

  add(number) {
    this.sum += number;
  }

  addPoint(point) {
    this.sum += point.id;
  }

  addEntry(map) {
    this.sum += map.get('id');
  }

  addBytes(bytes) {
    this.sum += idOfBytes(bytes);
  }

  take() {
    const { sum } = this;
    this.sum = 0;
    return sum;
  }

  echo(value) {
    return echo(value);
  }

  crunch(units) {
    return crunch(units);
  }
}
