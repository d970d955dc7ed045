import assert from 'node:assert/strict';
import { codeOf } from './cursor-model.js';
import { outcomeOf, whenSettled } from './patience.js';

const RETIRED = { error: new Error('retired'), code: 'ERR_CLOSED' };

/** A real writer beside its model: the stream's text is that of the writes that were not refused or cancelled. */
export class WriterModel {
  /** The calls that have not settled, oldest first. */
  queue = [];
  finished = false;
  #settledText;

  constructor(stream, real) {
    this.stream = stream;
    this.real = real;
    this.#settledText = stream.text;
  }

  write(text, form, options) {
    const { stream, real } = this;
    const data = text.length % 3 === 0 ? text : Buffer.from(text);
    const call = this.#enter({ text: this.finished ? '' : text, form, ...options });
    call.fitted = !call.behind && stream.calls.size === 0 && stream.fits(stream.text.length);
    const settle = (outcome) => {
      // A writer may use its buffer again.
      if (data !== text) data.fill(0);
      this.#settleWrite(call, outcome);
    };
    if (form === 'async') return whenSettled(real.write(data, options), settle);
    return settle(outcomeOf(() => (form === 'sync' ? real.writeSync(data, options) : real.tryWrite(data))));
  }

  end(options) {
    const { stream } = this;
    const call = this.#enter({ text: '', ends: true, ...options });
    this.finished = true;
    stream.fate = {};
    return whenSettled(this.real.end(options), ({ error }) => {
      stream.log('  end', error ? `throws ${codeOf(error)}` : 'resolves');
      this.#leave(call, true);
      if (error && error === call.signal?.reason) {
        this.finished = this.aborted === true;
        stream.fate = this.retired ? RETIRED : undefined;
        return;
      }
      const { ended, failure, closed } = stream.view();
      assert(ended && (closed || (failure ? stream.isFailure(error) : !error)), `end() gave ${error}`);
    });
  }

  /** `closeWhenIdle` lets the pending calls finish, and then aborts a writer that has not ended. */
  retire() {
    if (!this.finished && this.queue.length === 0) this.stream.cut(RETIRED);
    else if (!this.finished) this.stream.fate = RETIRED;
    Object.assign(this, { finished: true, aborted: true, retired: true });
  }

  /** Where the least that can be stored next ends, if the first write goes in whole or not at all. */
  get next() {
    const [call] = this.queue;
    const gathers = ({ queue }) => ['peek', 'readExactly', 'readUntil'].includes(queue?.[0]?.name);
    if (!call?.signal || [...this.stream.holders].some(gathers)) return undefined;
    const { length } = call.text;
    return length > this.stream.limits.maxBytes ? undefined : this.#settledText.length + length;
  }

  dueCall({ length, ended }) {
    const [first] = this.queue;
    if (!first || ended) return first;
    const start = this.#settledText.length;
    if (!first.ends && length >= this.stream.floor(start + first.text.length)) return first;
    const untouched = length + this.stream.limits.recordSize - 1 <= start;
    return this.queue.find((call) => call.signal?.aborted && (call !== first || untouched));
  }

  #enter(call) {
    Object.assign(call, { before: this.stream.view(), late: this.finished, behind: this.queue.length > 0 });
    call.followedBy = '';
    this.queue.push(call);
    this.#updateText();
    return call;
  }

  #leave(call, stored) {
    const index = this.queue.indexOf(call);
    this.queue.splice(index, 1);
    const text = (stored ? call.text : '') + call.followedBy;
    // A try or sync write can return before the promises of the writes that were stored ahead of it settle.
    if (index > 0) this.queue[index - 1].followedBy += text;
    else this.#settledText += text;
    this.#updateText();
  }

  #updateText() {
    this.stream.text = this.queue.reduce(
      (text, call) => text + call.text + call.followedBy,
      this.#settledText,
    );
    this.stream.changed();
  }

  #settleWrite(call, { error, value }) {
    const { stream } = this;
    const { whenFull, retain, maxBytes } = stream.limits;
    const code = codeOf(error);
    stream.log('  write', error ? `throws ${code}` : 'gives', value);
    if (error && error === call.signal?.reason) {
      this.#leave(call, false);
      return;
    }
    const view = stream.view();
    const wrong = `a ${call.form} write gave ${error ?? value}`;
    const failed = stream.isFailure(error) || (code === 'ERR_CLOSED' && view.ended);
    if (call.late) {
      assert(code === 'ERR_CLOSED', wrong);
    } else if (call.form === 'try' && call.text.length > maxBytes && whenFull !== 'spill') {
      assert(code === 'ERR_TOO_LONG', wrong);
    } else if (call.form === 'try' && code === 'ERR_FULL' && !view.ended) {
      assert(whenFull === 'fail' && retain === 'all' && !call.fitted, wrong);
    } else if (value === false || code === 'ERR_WOULD_BLOCK' || code === 'ERR_TIMEOUT') {
      assert(!call.fitted && call.form !== 'async', wrong);
    } else {
      assert(error ? failed : !call.before.ended, wrong);
      const end = this.#settledText.length + call.text.length;
      if (!error) assert(view.length >= stream.floor(end), 'a write finished before it was stored');
      if (!error && call.form === 'async') assert(this.queue[0] === call, 'a write overtook another');
      this.#leave(call, true);
      return;
    }
    this.#leave(call, false);
  }
}
