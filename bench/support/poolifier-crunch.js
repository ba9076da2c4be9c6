import { ThreadWorker } from 'poolifier';
import { crunch } from './work.js';

export default new ThreadWorker(crunch);
