import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { goalOf, isSeek, isWhole, perform, predict } from './cursor-calls.js';
import { outcomeOf, whenSettled } from './patience.js';

export const codeOf = (error) => error?.code ?? error?.name;

/**
 * A real cursor beside its model, which is a position in a plain string. Every result is judged as it settles.
 * The position moves only by the bytes that were delivered, skipped or reported as lost, and must agree with the
 * real one: so no byte is both delivered and lost, or neither.
 *
 * `stream` has the `text`, its `limits`, and `view()`, which says how far it has got.
 */
export class CursorModel {
  /** The calls that have not settled, oldest first. */
  queue = [];
  closed = false;
  /** An overrun stopped it while it was being consumed whole. */
  overrun = false;
  /** The reason of the cursor's own signal, once that has aborted. */
  closedBy;
  /** A seek was given up after it had let go of the bytes at the position. */
  #forfeited = false;
  /** The view that was borrowed last, if it is still good, with its `text` and `start`. */
  #borrowed;
  #gaps = [];
  #inSyncCall = false;

  /** @param open Makes the real cursor, given an `onLoss`. */
  constructor(stream, open, { lossy = false, length = Infinity, foreign = false }) {
    this.stream = stream;
    this.lossy = lossy;
    this.foreign = foreign;
    this.real = open(lossy ? (lost) => this.#onLoss(lost) : undefined);
    this.position = this.real.position;
    this.end = this.position + length;
  }

  /** It is being consumed whole, so it takes no more calls. */
  get taken() {
    return this.queue.some(isWhole);
  }

  /** The least that it may be holding, if no call moves it. */
  get heldFrom() {
    return (
      this.#borrowed?.start ?? (this.queue.some((call) => call.borrow) ? this.position : this.real.position)
    );
  }

  #giveBack() {
    const borrowed = this.#borrowed;
    this.#borrowed = undefined;
    if (!borrowed) return;
    const text = borrowed.view.latin1Slice();
    assert(text === borrowed.text || this.closed || this.stream.view().closed, 'a borrowed view has changed');
  }

  /** A lossy cursor's clone shares its `onLoss`, so the clone takes its place. Any other gets a new model. */
  clone() {
    this.#giveBack();
    const real = this.real.clone();
    assert.equal(real.position, this.position);
    if (this.lossy) {
      this.real.close();
      this.real = real;
      return undefined;
    }
    const clone = new CursorModel(this.stream, () => real, { ...this, length: this.end - this.position });
    clone.#forfeited = this.#forfeited;
    return clone;
  }

  close() {
    this.#giveBack();
    this.closed = true;
    this.real.close();
  }

  /** Returns a promise, if the call does, that rejects if the result is wrong. */
  call(call, options) {
    const { stream, queue } = this;
    this.#giveBack();
    Object.assign(call, options, { before: stream.view(), late: this.closed, behind: queue.length > 0 });
    queue.push(call);
    stream.changed?.();
    if (call.form === 'async') {
      return whenSettled(perform(this.real, call, options), (outcome) => this.#settle(call, outcome));
    }
    this.#inSyncCall = true;
    const outcome = outcomeOf(() => perform(this.real, call, options));
    this.#inSyncCall = false;
    return this.#settle(call, outcome);
  }

  /** A pending call that nothing stands in the way of. */
  dueCall(view) {
    const [first] = this.queue;
    if (!first || this.closed || predict(first, this, view)) return first;
    if (isWhole(first) && this.real.position < view.length) return first;
    return this.queue.find((call) => call.signal?.aborted);
  }

  #onLoss(lost) {
    const to = this.real.position;
    const note = () => {
      this.stream.log('  lost', lost, 'up to', to);
      assert(lost > 0 && to <= this.stream.view().oldest, 'bytes that are still held were reported as lost');
      if (isWhole(this.queue[0])) {
        this.#gaps.push([to - lost, to]);
      } else {
        assert.equal(to - lost, this.position, 'the loss does not start at the position');
        this.position = to;
      }
      this.stream.changed?.();
    };
    // The calls ahead have settled, but are judged only in the next tick.
    if (this.#inSyncCall) note();
    else Promise.resolve().then(note);
  }

  #settle(call, outcome) {
    const { stream, queue } = this;
    const { error } = outcome;
    stream.log(' ', this.name, call.name, error ? `throws ${codeOf(error)}` : 'gives', brief(outcome.value));
    stream.changed?.();
    const aborted = error !== undefined && error === call.signal?.reason;
    if (call.behind && call.form !== 'async') {
      assert.equal(codeOf(error) ?? outcome.value, call.form === 'sync' ? 'ERR_WOULD_BLOCK' : undefined);
    } else if (!aborted) {
      assert.equal(queue[0], call, 'a call overtook another');
      this.#judge(call, outcome);
    }
    queue.splice(queue.indexOf(call), 1);
    if (error && isSeek(call)) this.#forfeited = true;
    if (isWhole(call)) {
      this.closed = true;
      this.overrun = codeOf(error) === 'ERR_OVERRUN';
      this.position = this.real.position;
    }
    if (queue.length === 0) assert.equal(this.real.position, this.position, 'the position is wrong');
    stream.changed?.();
  }

  #judge(call, outcome) {
    const { stream } = this;
    const { error, value } = outcome;
    const code = codeOf(error);
    const view = stream.view();
    const wrong = () => {
      const { position, end } = this;
      const facts = { call, position, end, view, expected: predict(call, this, view), outcome };
      return new Error(`The model disagrees: ${inspect(facts, { maxStringLength: 60 })}`);
    };
    const abortedWhole = this.queue.some((other) => isWhole(other) && other.signal?.aborted);

    if (
      error &&
      (error === this.closedBy || code === 'ERR_CLOSED') &&
      (this.closed || abortedWhole || view.closed)
    )
      return;
    if (call.late) throw wrong();
    if (code === 'ERR_EVICTED' && stream.limits.evicts) {
      this.close();
    } else if (code === 'ERR_OVERRUN') {
      const allowed = !this.lossy && (stream.limits.whenFull === 'drop-oldest' || this.#forfeited);
      if (isWhole(call)) this.#judgePieces(call, this.real.position - error.lost);
      this.position += error.lost;
      const { position, end } = this;
      const atOldest =
        position >= Math.min(end, call.before.oldest) && position <= Math.min(end, view.oldest);
      if (!allowed || !(error.lost > 0) || !atOldest) throw wrong();
    } else if (waited(call, outcome)) {
      if (predict(call, this, call.before)) throw wrong();
      if (code === 'ERR_WOULD_BLOCK') stream.blocked?.(this);
    } else if (call.from === 'now') {
      const [low, high] = [call.before, view].map((moment) => predict(call, this, moment));
      const inRange = value >= (low.landing ?? 0) && value <= high.landing;
      const released = code === 'ERR_RELEASED' && (low.landing ?? 0) < view.oldest;
      if (!(inRange || released || (code && code === low.code))) throw wrong();
      this.position = value ?? this.position;
    } else if (code === 'ERR_TOO_LONG') {
      if (![call.before, view].some((moment) => predict(call, this, moment)?.code === code)) throw wrong();
    } else if (!this.#accept(call, outcome, predict(call, this, view), view)) {
      throw wrong();
    }
  }

  /** Says whether the outcome is the expected one, and moves the position as it says. */
  #accept(call, { error, value }, expected, view) {
    const { stream, position } = this;
    if (!expected) return false;
    if (expected.code) return codeOf(error) === expected.code;
    if (expected.failed || expected.rest) {
      if (expected.failed ? !stream.isFailure(error, this.foreign) : error) return false;
      if (!isWhole(call)) return true;
      if (value !== undefined) call.pieces = [value];
      this.#judgePieces(call, Math.max(position, Math.min(view.length, this.end)));
      return this.real.position === this.position;
    }
    if ('landing' in expected) {
      const { landing } = expected;
      if (error)
        return error.code === 'ERR_RELEASED' && landing < error.oldest && error.oldest <= view.oldest;
      this.position = landing;
      const freed = landing < call.before.oldest && landing < position;
      return !freed && value === (call.name === 'skip' ? landing - position : landing);
    }
    if (error) return false;
    const text = call.name === 'read' ? call.into.latin1Slice(0, value) : (value?.latin1Slice() ?? '');
    if (call.name !== 'peek') this.position += text.length;
    if ('exactly' in expected) {
      // It is the caller's, so this must harm nobody else.
      value.fill(0);
      return text === expected.exactly;
    }
    if (text === '') return expected.someOf === '' && value === (call.name === 'read' ? 0 : null);
    if (!expected.someOf.startsWith(text)) return false;
    if (call.name === 'read') return true;
    if (call.borrow) this.#borrowed = { view: value, text, start: this.position - text.length };
    else stream.lent.push([value, text]);
    return this.position % stream.limits.recordSize === 0 || this.position === this.end;
  }

  /** A call that consumed the cursor whole must have given all up to `to` that was not reported as lost. */
  #judgePieces({ name, pieces }, to) {
    const stretches = [...this.#gaps, [to, to]].map(([gapStart, gapEnd]) => {
      const stretch = this.stream.text.slice(this.position, gapStart);
      this.position = gapEnd;
      return stretch;
    });
    if (!pieces) return;
    if (name === 'lines') {
      // A gap ends a line, as the end and a failure do.
      const lines = stretches.flatMap(linesOf);
      assert(pieces.length === lines.length && pieces.join('\n') === lines.join('\n'), 'the lines are wrong');
    } else {
      const actual = name === 'text' ? pieces[0] : Buffer.concat(pieces).latin1Slice();
      assert(actual === stretches.join(''), `${name} gave wrong bytes`);
    }
  }

  /** How far the stream has to get for the first pending call, or 0. */
  get goal() {
    return this.queue.length > 0 ? goalOf(this.queue[0], this) : 0;
  }
}

function waited({ form, timeout }, { error, value }) {
  if (form === 'try') return !error && value === undefined;
  const code = codeOf(error);
  return form === 'sync' && (code === 'ERR_WOULD_BLOCK' || (code === 'ERR_TIMEOUT' && timeout !== undefined));
}

export function linesOf(text) {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function brief(value) {
  return Buffer.isBuffer(value) || typeof value === 'string' ? `${value.length} bytes` : (value ?? '');
}

export function assertUnchanged(lent) {
  for (const [view, text] of lent) assert(view.latin1Slice() === text, 'a lent view has changed');
}
