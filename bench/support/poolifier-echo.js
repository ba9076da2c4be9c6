import { ThreadWorker } from 'poolifier';
import { echo } from './work.js';

export default new ThreadWorker(echo);
