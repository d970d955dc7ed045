import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers';
import { seeded } from '../support/random.js';
import { isWhole, randomStep, randomWhole, takesSignal } from './cursor-calls.js';
import { assertUnchanged, CursorModel } from './cursor-model.js';
import { outcomeOf, turns, whenSettled } from './patience.js';
import { SAMPLE } from './sample.js';

/**
 * Random calls on a few cursors of a stream that is a prefix of the sample, in any thread, while the stream
 * grows and other threads do the same. Each result is judged by the model. Each cursor finishes by reading all
 * that is left, unless it `quits`. A plan that `blocks` makes sync calls with no timeout, and one that `closes`
 * expects the catcher to close at any moment.
 *
 * @param onStep Called before each step of each cursor.
 * @returns How far the stream got, and its failure, if it has ended.
 */
export async function roam(catcher, plan, onStep = () => {}) {
  const { seed, limits, steps, quits, blocks, closes } = plan;
  const random = seeded(seed);
  const stream = observe(catcher, plan);
  const open = () => {
    const spec = { lossy: random.chance(0.2) };
    return new CursorModel(stream, (onLoss) => catcher.cursor({ start: 'oldest', onLoss }), spec);
  };

  const call = (cursor, next) => {
    if (next.form === 'sync' && (!blocks || random.chance(0.5)))
      return cursor.call(next, { timeout: random.int(0, 1) });
    if (!takesSignal(next) || isWhole(next) || random.chance(0.8)) return cursor.call(next);
    const controller = new AbortController();
    setImmediate(() => controller.abort(new Error('aborted')));
    return cursor.call(next, { signal: controller.signal });
  };

  const wander = async (cursor, count) => {
    const clones = [];
    for (let step = 0; step < count && !cursor.closed; step++) {
      onStep();
      const batch = Array.from({ length: random.pick([1, 1, 1, 2, 3]) }, () => randomStep(random, cursor));
      const calls = batch.filter((next) => next.from !== 'end' || random.chance(0.2));
      await Promise.all(
        calls.map((next) =>
          call(cursor, batch.length > 1 ? { ...next, form: 'async', borrow: false } : next),
        ),
      );
      if (random.chance(0.3)) await turns(1);
      const clone = !limits.evicts && !closes && random.chance(0.02) && cursor.clone();
      if (clone) clones.push(wander(clone, count >> 2));
    }
    if (!quits || random.chance(0.5)) await call(cursor, randomWhole(random));
    cursor.close();
    await Promise.all(clones);
  };

  const { value: cursors = [], error } = outcomeOf(() => Array.from({ length: random.int(1, 2) }, open));
  assert(
    !error || (limits.evicts && error.code === 'ERR_EVICTED') || (closes && error.code === 'ERR_CLOSED'),
    error,
  );
  await Promise.all(cursors.map((cursor) => wander(cursor, steps))).catch((cause) => {
    throw new Error(`${cause.message}\nLast results: ${stream.recent.join('; ')}`, { cause });
  });
  // An overrun stops a cursor that is being consumed whole. Under any policy, one can follow a cancelled seek.
  if (!quits && limits.whenFull === 'drop-oldest') await whenSettled(catcher.load());
  else if (!quits && cursors.some(({ overrun }) => overrun)) await whenSettled(skipToEnd(catcher));
  assertUnchanged(stream.lent);
  const { length, ended, failure } = stream.view();
  return { length, ended, failure: failure && { code: failure.code, message: failure.message } };
}

async function skipToEnd(catcher) {
  const cursor = catcher.cursor({ start: 'now', onLoss() {} });
  await cursor.seek(0, 'end').finally(() => cursor.close());
}

/** The stream as `CursorModel` wants it. Whether it ends as it should is for the caller of `roam` to judge. */
function observe(catcher, { limits, stride, total, closes }) {
  let outcome;
  const recent = [];
  return {
    text: SAMPLE,
    limits,
    stride,
    lent: [],
    recent,
    log: (...words) => recent.push(words.join(' ').trim()) > 12 && recent.shift(),
    isFailure: (error) => error !== undefined && error === outcome?.error,
    view() {
      // In this order, so that another thread cannot make the three disagree.
      const { ended, oldest, length } = catcher;
      if (ended) outcome ??= outcomeOf(() => catcher.readAtSync(length, 1));
      const endedFirst = closes && length === total;
      return { length, oldest, ended, failure: endedFirst ? undefined : outcome?.error, closed: closes };
    },
  };
}
