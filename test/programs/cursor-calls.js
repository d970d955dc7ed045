import { randomSize } from './sample.js';

// A call is plain data: `{ name, form, size, offset, from, delimiter }`.

const WHOLE = ['bytes', 'text', 'iterate', 'lines', 'toReadable', 'toWebStream'];
const STEPS = ['read', 'read', 'readChunk', 'readChunk', 'readExactly', 'readUntil', 'peek', 'seek', 'skip'];

export const isWhole = (call) => WHOLE.includes(call?.name);
export const isSeek = (call) => call?.name === 'seek' || call?.name === 'skip';
export const takesSignal = ({ name, form }) => form === 'async' && !/^(iterate|to)/.test(name);

export function randomStep(random, { position, stream }) {
  const { maxBytes } = stream.limits;
  const name = random.pick(STEPS);
  const forms = ['async', 'async', 'sync', ...(name === 'read' || name === 'readChunk' ? ['try'] : [])];
  const call = { name, form: random.pick(forms) };
  if (name === 'readChunk') return { ...call, borrow: random.chance(0.5) };
  const size = random.chance(0.1) ? maxBytes + random.int(0, 1) : randomSize(random, stream.stride);
  if (name === 'read') return { ...call, size };
  if (name === 'readUntil') {
    const at = position + random.int(0, size);
    return { ...call, size, delimiter: stream.text.slice(at, at + random.int(0, 4)) || '\n' };
  }
  if (name !== 'seek') return { ...call, size: random.chance(0.05) ? 0 : size };
  const from = random.pick(['start', 'start', 'current', 'current', 'now', 'now', 'end']);
  const offset = random.pick([0, size, -size, -size]);
  return {
    ...call,
    from,
    offset: from === 'start' ? position + offset : from === 'now' ? -size + 1 : offset,
  };
}

export function randomWhole(random) {
  return { name: random.pick(WHOLE), form: 'async' };
}

/** Makes `call` on a real cursor. A call that streams puts its pieces into `call.pieces` as they come. */
export function perform(cursor, call, options) {
  const { name, form, size } = call;
  const stem = call.borrow ? 'borrowChunk' : name;
  const method = { async: stem, sync: `${stem}Sync`, try: `try${stem[0].toUpperCase()}${stem.slice(1)}` }[
    form
  ];
  const gather = async (pieces) => {
    call.pieces = [];
    for await (const piece of pieces) call.pieces.push(piece);
  };
  switch (name) {
    case 'read':
      call.into = Buffer.alloc(size);
      return cursor[method](call.into, options);
    case 'readUntil':
      return cursor[method](call.delimiter, { ...options, maxBytes: size });
    case 'seek':
      return cursor[method](call.offset, call.from, options);
    case 'readChunk':
    case 'bytes':
    case 'text':
      return cursor[method](options);
    case 'iterate':
      return gather(cursor);
    case 'lines':
    case 'toReadable':
    case 'toWebStream':
      return gather(cursor[method](options));
    default:
      return cursor[method](size, options);
  }
}

/** The offset that the stream has to reach, at most, for `call` to finish. */
export function goalOf(call, { position, end }) {
  if (isWhole(call) || call.from === 'end') return end;
  if (call.from === 'now') return 0;
  if (call.name === 'seek') return Math.min(end, call.offset + (call.from === 'start' ? 0 : position));
  return Math.min(end, position + (call.name === 'read' || call.name === 'readChunk' ? 1 : call.size));
}

/**
 * The contract of a cursor, as a function of a plain string. It gives `undefined` if the call has to wait, and
 * otherwise one of `{ code }`, `{ failed }`, `{ landing }`, `{ exactly }`, `{ someOf }` and `{ rest }`.
 *
 * @param view The stream at one moment: `{ length, ended, failure }`.
 */
export function predict(call, cursor, view) {
  const { name, size } = call;
  const { position, end, stream } = cursor;
  const { whenFull, maxBytes, recordSize } = stream.limits;
  const known = Math.min(view.length, end);
  const ahead = stream.text.slice(position, known);
  const mostAtOnce = whenFull === 'spill' ? Infinity : maxBytes - (position % recordSize);
  const atEnd = (result) => {
    if (known === end || (position >= end && !isSeek(call))) return result;
    if (view.ended) return view.failure ? { failed: true } : result;
  };
  const goal = goalOf(call, cursor);

  if (isWhole(call)) return atEnd({ rest: true });
  if (name === 'read' || name === 'readChunk') return ahead ? { someOf: ahead } : atEnd({ someOf: '' });
  if (name === 'readUntil') {
    const limit = Math.min(size, mostAtOnce);
    const at = ahead.slice(0, limit).indexOf(call.delimiter);
    if (at >= 0) return { exactly: ahead.slice(0, at + call.delimiter.length) };
    return ahead.length >= limit ? { code: 'ERR_TOO_LONG' } : atEnd({ code: 'ERR_UNEXPECTED_END' });
  }
  if (name === 'peek' || name === 'readExactly') {
    if (goal - position > mostAtOnce && !view.ended) return { code: 'ERR_TOO_LONG' };
    if (known >= position + size || (size === 0 && view.ended)) return { exactly: ahead.slice(0, size) };
    return atEnd(name === 'peek' || size === 0 ? { exactly: ahead } : { code: 'ERR_UNEXPECTED_END' });
  }
  const land = (offset) => (offset < 0 ? { code: 'RangeError' } : { landing: Math.min(offset, known) });
  if (call.from === 'now') return land(view.length + call.offset);
  if (call.from === 'end') return atEnd(land(known + call.offset));
  if (known >= goal) return land(goal);
  return atEnd({ landing: name === 'skip' ? Math.max(position, known) : known });
}
