export const ITEM_BYTES = 64;

/** An item holds its number in its first four bytes, and the rest follows from that. */
export function stampItem(item, id, everyByte) {
  for (let i = 0; i < 4; i++) item[i] = id >>> (8 * i);
  for (let i = everyByte ? 4 : ITEM_BYTES - 1; i < ITEM_BYTES; i++) item[i] = id + i;
  return item;
}

const scramble = (id) => Math.imul(id ^ (id >>> 7), 0x9e3779b1);

// In the caller, V8 would turn each item's number into a string ahead of need.
function fail(id, problem, number) {
  throw new Error(`Item ${id} ${problem} ${number}`);
}

/** Checks that one consumer's items are whole and in rising order, and tallies them. */
export class ItemCheck {
  tally = { count: 0, sum: 0, last: -1 };
  #firstChecked;

  constructor({ everyByte }) {
    this.#firstChecked = everyByte ? 4 : ITEM_BYTES - 1;
  }

  take(item, length = item.length, at = 0) {
    const { tally } = this;
    const id = item[at] | (item[at + 1] << 8) | (item[at + 2] << 16) | (item[at + 3] << 24);
    if (length !== ITEM_BYTES) fail(id, 'has a length of', length);
    if (id <= tally.last) fail(id, 'came after item', tally.last);
    for (let i = this.#firstChecked; i < ITEM_BYTES; i++) {
      if (item[at + i] !== ((id + i) & 0xff)) fail(id, 'is wrong at byte', i);
    }
    tally.count++;
    tally.sum = (tally.sum + scramble(id)) | 0;
    tally.last = id;
  }
}

export function checkEachOnce(tallies, size) {
  let missing = size;
  let sum = 0;
  for (const tally of tallies) {
    missing -= tally.count;
    sum = (sum + tally.sum) | 0;
  }
  for (let id = 0; id < size; id++) sum = (sum - scramble(id)) | 0;
  if (missing !== 0 || sum !== 0)
    throw new Error(`Items were lost or repeated: ${size} were sent and ${size - missing} came`);
}

export function checkAllSawLast(tallies, size) {
  for (const { last } of tallies) {
    if (last !== size - 1) throw new Error(`A reader ended at item ${last}, not ${size - 1}`);
  }
}
