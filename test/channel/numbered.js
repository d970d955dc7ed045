import { byteAt } from '../support/bytes.js';

export const MAX_NUMBERED = 64;

const lengthOf = (number) => 8 + (number % (MAX_NUMBERED - 7));

/** Writes an item whose length and every byte follow from `number`, and returns its length. */
export function writeNumbered(into, number) {
  const length = lengthOf(number);
  into.writeUInt32LE(number, 0);
  for (let i = 4; i < length; i++) into[i] = byteAt(number * MAX_NUMBERED + i);
  return length;
}

export function numbered(number) {
  const item = Buffer.allocUnsafe(lengthOf(number));
  writeNumbered(item, number);
  return item;
}

/** The number of an item. It throws if the item is torn. */
export function numberOf(item) {
  const number = item.readUInt32LE(0);
  let whole = item.length === lengthOf(number);
  for (let i = 4; whole && i < item.length; i++) whole = item[i] === byteAt(number * MAX_NUMBERED + i);
  if (!whole) throw new Error(`Item ${number} is torn: ${item.toString('hex')}`);
  return number;
}
