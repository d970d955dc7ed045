import assert from 'node:assert/strict';
import { isSeek, isWhole } from './cursor-calls.js';

/**
 * What a catcher in this thread may and must do with its bytes. The contract leaves some freedom in when bytes
 * are pulled and freed, so the model reads `length` and `oldest` from the catcher, and keeps both within bounds.
 */
export class StreamModel {
  /** All that the source or writer has offered. */
  text = '';
  /** What follows the text, once that is decided: `{}` for the end, or `{ error }`. */
  fate;
  /** Open cursors, and the places of handles that have opened none. */
  holders = new Set();
  /** Pending calls of the catcher itself, each with the `goal` that it waits for. */
  calls = new Set();
  /** Views that were lent, each with the text that it had. */
  lent = [];
  /** It is closed, or may close at any moment. */
  closed = false;

  #outcome;
  #checked = { length: 0, oldest: 0 };
  #mostOffered = 0;
  #mostWanted = 0;
  /** Since the last check: the furthest that each holder has let go, and the least that any has needed. */
  #letGo = new Map();
  #leastNeeded = 0;
  /** Bounds on the mark that stays when there is no holder. */
  #resting = { low: 0, always: 0, whenFull: 0 };
  #restingIsFresh = false;

  /** @param eager It takes bytes without being asked for them. */
  constructor(catcher, limits, { stride, eager, sync, log }) {
    Object.assign(this, { catcher, limits, stride, eager, sync, log });
  }

  view() {
    const { length, oldest, ended } = this.catcher;
    if (ended) this.#outcome ??= this.#explainEnd(length);
    return { length, oldest, ended, failure: this.#outcome?.failure, closed: this.closed };
  }

  /** The program is about to end the stream early, unless it has ended. */
  cut(failure) {
    if (!this.view().ended) this.#outcome = { failure };
  }

  /** An error is the same object only where it did not have to cross from one build to the other. */
  isFailure(error, foreign = false) {
    const failure = this.#outcome?.failure;
    if (!failure || !error) return false;
    if (failure.code) return error.code === failure.code;
    return foreign || failure.foreign ? error.message === failure.error.message : error === failure.error;
  }

  /** Called around every change to a holder or to the text. */
  changed() {
    const { length } = this.catcher;
    for (const holder of this.holders) {
      const now = letGoBy(holder, length);
      const { always, whenFull } = this.#letGo.get(holder) ?? now;
      this.#letGo.set(holder, {
        always: Math.max(always, now.always),
        whenFull: Math.max(whenFull, now.whenFull),
      });
      this.#mostWanted = Math.max(this.#mostWanted, holder.goal ?? 0);
      if (holder.closed) this.#leave(holder);
    }
    for (const call of this.calls) {
      this.#mostWanted = Math.max(this.#mostWanted, call.goal);
      this.#leastNeeded = Math.min(this.#leastNeeded, call.position ?? Infinity);
      call.unheld ||= this.holders.size === 0 || [...this.holders].every((holder) => holder.taken);
    }
    this.#leastNeeded = Math.min(this.#leastNeeded, this.#needed(length));
    this.#mostOffered = Math.max(this.#mostOffered, this.text.length);
  }

  /** Whether the bytes up to `end` can be stored without waiting for a reader or passing a limit. */
  fits(end) {
    const { whenFull, retain, maxBytes } = this.limits;
    if (whenFull === 'drop-oldest' || whenFull === 'spill') return true;
    const { length, oldest } = this.view();
    const frees = whenFull === 'wait' || retain === 'unread';
    return this.floor(end) - maxBytes <= Math.max(oldest, frees ? this.floor(this.#needed(length)) : 0);
  }

  get overflowed() {
    return this.floor(this.#mostOffered) > this.limits.maxBytes;
  }

  /** A cursor's sync call threw `ERR_WOULD_BLOCK`. */
  blocked(cursor) {
    if (!this.sync || cursor.foreign || this.calls.size > 0) return;
    assert(
      !this.fits(this.catcher.length + this.limits.recordSize),
      'a sync source did not serve a sync call',
    );
  }

  /** What must hold at every moment. */
  check() {
    this.changed();
    if (this.closed) return;
    const { length, oldest, failure } = this.view();
    const { whenFull, maxBytes, recordSize } = this.limits;
    assert(length >= this.#checked.length && length <= this.text.length, `the length is ${length}`);
    assert(oldest >= this.#checked.oldest && oldest <= length, `oldest is ${oldest}`);
    assert(length % recordSize === 0 && oldest % recordSize === 0, 'a record is split');
    assert(whenFull === 'spill' || length - oldest <= maxBytes, 'more than maxBytes are held');
    const mayFree = Math.max(this.#checked.oldest, this.#mayFree(length));
    assert(oldest <= mayFree, `bytes up to ${oldest} were freed, and only those up to ${mayFree} may be`);
    if (failure?.overflow && !this.#checked.ended) {
      const wanted = this.eager || this.limits.retain === 'all' || this.#mostWanted > length;
      const needed = this.limits.retain === 'all' ? 0 : Math.max(this.#checked.oldest, this.#leastNeeded);
      const full = length - maxBytes >= this.floor(needed) && this.floor(this.text.length) > length;
      assert(whenFull === 'fail' && full && wanted, `the stream stopped at ${length} for no reason`);
    }
    this.#checked = this.view();
    this.#letGo.clear();
    this.#leastNeeded = Infinity;
    this.#resting.whenFull = this.#resting.always;
    this.#restingIsFresh = false;
    this.changed();
  }

  /**
   * What the catcher has yet to do, though nothing is in its way.
   * @param next Where the least that can be stored next ends, if not after one record.
   */
  due(next) {
    const { length, oldest, ended } = this.view();
    const { retain, whenFull, recordSize } = this.limits;
    const holders = [...this.holders];
    if (this.closed) return undefined;
    const settled = this.calls.size === 0 && holders.every((holder) => !holder.queue?.length);
    if (retain === 'unread' && settled && holders.length > 0 && !this.catcher.finalized) {
      const passed = this.floor(
        Math.min(length, ...holders.map((holder) => holder.heldFrom ?? holder.position)),
      );
      if (oldest < passed) return `the bytes up to ${passed} are passed, but not freed`;
    }
    const wanted = this.eager || [...holders, ...this.calls].some(({ goal }) => goal > length);
    if (ended || !wanted) return undefined;
    if (this.floor(this.text.length) === length) return this.fate && 'the stream has not ended';
    if (whenFull !== 'wait' || this.fits(next ?? length + recordSize)) return `the stream stays at ${length}`;
    const hopeless = holders.length === 0 && [...this.calls].some(({ goal }) => goal > length);
    return hopeless && 'a call waits for room that nobody can make';
  }

  floor(offset) {
    return offset === Infinity ? offset : offset - (offset % this.limits.recordSize);
  }

  #explainEnd(length) {
    const { fate, text } = this;
    if (!fate || length < this.floor(text.length)) return { failure: { code: 'ERR_FULL', overflow: true } };
    if (fate.error) return { failure: fate };
    return length < text.length ? { failure: { code: 'ERR_UNEXPECTED_END' } } : {};
  }

  #leave(holder) {
    const { always, whenFull } = this.#letGo.get(holder);
    const low = holder.queue?.length ? 0 : Math.min(holder.heldFrom ?? holder.position, this.#checked.length);
    const last = this.#restingIsFresh ? this.#resting : { low, always, whenFull };
    this.#resting = {
      low: Math.min(low, last.low),
      always: Math.max(always, last.always),
      whenFull: Math.max(whenFull, last.whenFull),
    };
    this.#restingIsFresh = true;
    this.holders.delete(holder);
  }

  /** Below this offset, a full buffer can surely free everything. */
  #needed(length) {
    if (this.holders.size === 0) return this.#resting.low;
    return Math.min(...[...this.holders].map((holder) => neededBy(holder, length)));
  }

  /** From this offset on, nothing may have been freed. */
  #mayFree(length) {
    const { retain, whenFull, maxBytes } = this.limits;
    const marks =
      this.holders.size > 0 ? [...this.holders].map((one) => this.#letGo.get(one)) : [this.#resting];
    const passed = Math.min(...marks.map((mark) => mark.always));
    const spared = Math.min(...marks.map((mark) => mark.whenFull));
    const always = retain === 'unread' ? passed : 0;
    if (whenFull === 'spill' || (whenFull === 'fail' && retain === 'all')) return always;
    // Reading ahead alone costs no reader anything.
    const urgent = this.eager ? Infinity : Math.max(passed, this.#mostWanted);
    if (whenFull === 'drop-oldest') return Math.max(always, Math.min(urgent, length - maxBytes));
    return Math.max(always, Math.min(urgent, spared, this.floor(this.#mostOffered) - maxBytes));
  }
}

/** Where a waiting seek will land, at the earliest, if the stream ends at `length`. */
function landingOf(holder, length) {
  const [{ from, offset }] = holder.queue;
  return from === 'end' ? Math.min(length, holder.end) + Math.min(0, offset) : holder.goal;
}

/** The most that a holder allows to be freed: at any time, and when the buffer is full. */
function letGoBy(holder, length) {
  const call = holder.queue?.[0];
  const here = isWhole(call) ? holder.real.position : holder.position;
  if (!isSeek(call)) return { always: here, whenFull: holder.lossy ? Infinity : here };
  const cancellable = call.signal || call.timeout !== undefined;
  return {
    always: cancellable ? here : Math.max(here, landingOf(holder, length)),
    whenFull: holder.lossy ? Infinity : Math.max(here, landingOf(holder, Infinity)),
  };
}

function neededBy(holder, length) {
  if (holder.lossy) return Infinity;
  const call = holder.queue?.[0];
  const waits = isSeek(call) && call.form === 'async' && !call.signal?.aborted && holder.goal > length;
  return waits ? landingOf(holder, Infinity) : (holder.heldFrom ?? holder.position);
}
