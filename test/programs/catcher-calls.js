import assert from 'node:assert/strict';
import { codeOf } from './cursor-model.js';
import { outcomeOf, whenSettled } from './patience.js';

/**
 * Makes a call of `readAt`, `load` or `finalize` on `door.catcher`, and judges it. Each waits for the stream to
 * reach `call.goal`, and gives the bytes from `call.position`, or the length.
 */
export function callCatcher(stream, door, call, options) {
  const { name, form, position, goal } = call;
  const isDue = ({ length, ended }) => door.left || ended || length >= goal;
  Object.assign(call, options, { door, isDue, before: stream.view() });
  stream.calls.add(call);
  stream.changed();
  const range = name === 'readAt' ? [position, goal - position] : [];
  const perform = () => door.catcher[form === 'sync' ? `${name}Sync` : name](...range, options);
  const settle = ({ value, error }) => {
    stream.log(' ', name, error ? `throws ${codeOf(error)}` : 'gives');
    stream.changed();
    stream.calls.delete(call);
    if (error) assert(isExcused(stream, call, error), error);
    else judgeResult(stream, call, value);
  };
  return form === 'sync' ? settle(outcomeOf(perform)) : whenSettled(perform(), settle);
}

function isExcused(stream, call, error) {
  const { name, position, goal, before, door } = call;
  const { whenFull } = stream.limits;
  const { length, oldest, closed } = stream.view();
  if (error === call.signal?.reason || (length < goal && stream.isFailure(error, door.foreign))) return true;
  switch (error.code) {
    case 'ERR_CLOSED':
      return closed || door.left;
    case 'ERR_RELEASED':
      return position < (whenFull === 'drop-oldest' || name === 'finalize' ? oldest : before.oldest);
    case 'ERR_FULL':
      return stream.overflowed && (name === 'finalize' || (whenFull === 'wait' && call.unheld));
    case 'ERR_WOULD_BLOCK':
    case 'ERR_TIMEOUT':
      return call.form === 'sync' && !call.isDue(before);
    default:
      return false;
  }
}

function judgeResult(stream, { name, position, goal, before }, value) {
  const { length, ended, failure } = stream.view();
  assert(length >= goal || (ended && !failure), `${name} finished early`);
  if (name === 'load') {
    assert.equal(value, length);
    return;
  }
  const text = stream.text.slice(position, Math.min(goal, length));
  assert(position >= before.oldest && value.latin1Slice() === text, `${name} gave wrong bytes`);
  if (name === 'readAt') {
    // It is the caller's, so this must harm nobody else.
    value.fill(0);
  } else {
    assert(stream.catcher.finalized && length <= stream.limits.maxBytes);
    stream.lent.push([value, text]);
  }
}
