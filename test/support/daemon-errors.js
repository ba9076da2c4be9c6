import { createInterface } from 'node:readline';

const WRITE_ERROR =
  /Write error: No space left on device position \d+, size \d+|mdb_page_spill (flushing )?error (5|28)$/g;
/** LMDB reports a short write as an I/O error. */
const TRACE_START = /^Error: (No space left on device|Input\/output error)/;
const TRACE_REST = /^( +at .*\/lmdb\/.*| +code: \d+|\})$/;

/** Prints a daemon's standard error, without what LMDB itself says there of a full disk. */
export function passOnErrors(child) {
  let isInTrace = false;
  createInterface(child.stderr).on('line', (line) => {
    const rest = line.replace(WRITE_ERROR, '');
    isInTrace = TRACE_START.test(rest) || (isInTrace && TRACE_REST.test(rest));
    if (rest && !isInTrace) console.error(rest);
  });
}
