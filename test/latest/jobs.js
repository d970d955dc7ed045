import { parentPort } from 'node:worker_threads';
import { Latest } from 'bytecatcher/latest';
import { MAX_NUMBERED, numberOf, writeNumbered } from '../channel/numbered.js';

export function publishNumbers(writer, from, to) {
  const scratch = Buffer.alloc(MAX_NUMBERED);
  for (let number = from; number <= to; number++) {
    if (number % 2 === 0) writer.commit(writeNumbered(writer.reserve(), number));
    else writer.publish(scratch.subarray(0, writeNumbered(scratch, number)));
  }
}

export function write({ handle, count }) {
  const writer = Latest.attach(handle).writer();
  publishNumbers(writer, 1, count);
  return writer.end();
}

/** Checks every value, twice so as to catch a change while it is lent, and returns the last version. */
export async function follow({ handle, form }) {
  const latest = Latest.attach(handle);
  let reader = latest.reader();
  parentPort.postMessage('open');
  for (let last = 0; ; ) {
    if (form === 'reopen') {
      reader.close();
      reader = latest.reader();
    }
    const update = form === 'async' ? await reader.next() : reader.nextSync();
    if (!update) return last;
    const { value, version } = update;
    if (version < last + (form === 'reopen' ? 0 : 1)) throw new Error(`Got ${version} after ${last}`);
    if (numberOf(value) !== version || numberOf(value) !== version)
      throw new Error(`Wrong value for ${version}`);
    if (version === last && latest.ended && reader.nextSync() === null) return last;
    last = version;
  }
}
