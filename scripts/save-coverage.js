// Vitest ends its workers with a signal, so Node would never write what they have run.
import { takeCoverage } from 'node:v8';
import { afterAll } from 'vitest';

afterAll(() => takeCoverage());
