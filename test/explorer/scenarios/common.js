import assert from 'node:assert/strict';
import { pattern } from '../../support/bytes.js';

export const MORTAL = { mortal: true };

/** What `action` returns, or the code or else the message of an error that is among `expected`. */
export function attempt(action, ...expected) {
  try {
    return action();
  } catch (error) {
    return expect(error, expected);
  }
}

export function settle(promise, ...expected) {
  return promise.catch((error) => expect(error, expected));
}

function expect(error, expected) {
  const name = error.code ?? error.message;
  if (expected.includes(name)) return name;
  throw error;
}

/** Checks that `bytes` are the stream's from offset `start`. */
export function assertStream(bytes, start) {
  assert.ok(pattern(bytes.length, start).equals(bytes), `Wrong or torn bytes at offset ${start}`);
}

/** Item number `id`. No two have the same length or share a byte, so a torn one shows. */
export function item(id) {
  return Buffer.alloc(1 + id, id);
}

export function idOf(bytes) {
  assert.ok(bytes[0] > 0 && item(bytes[0]).equals(bytes), `A wrong or torn item: ${bytes.join()}`);
  return bytes[0];
}

/** Waits for a thread to stop. If it was terminated, releases its handle, as its owner has to. */
export async function supervise(child, buffer, handle) {
  const exit = await child.exit;
  if (exit.terminated) buffer.release(handle);
  return exit;
}
