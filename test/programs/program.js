import assert from 'node:assert/strict';
import { appendFileSync, readFileSync } from 'node:fs';
import { Catcher } from 'bytecatcher';
import { callCatcher } from './catcher-calls.js';
import { isWhole, randomStep, randomWhole, takesSignal } from './cursor-calls.js';
import { assertUnchanged, CursorModel, codeOf } from './cursor-model.js';
import { ForeignCatcher } from './foreign.js';
import { launch, randomFate } from './launch.js';
import { eventually, outcomeOf, turns, whenSettled } from './patience.js';
import { randomSize, SAMPLE } from './sample.js';

const STEPS = 120;
const MAX_OPEN = 4;
/** Moves that the model can follow only when every call that has finished has been judged. */
const PAUSING = ['abortCall', 'stats', 'leave', 'closeWhenIdle'];
const OPENING = ['open', 'clone'];

/** Random calls on one catcher, its cursors, writer and handles, all in this thread, and so repeatable. */
export async function runProgram(trial, policy, shares) {
  const launched = await launch(trial, policy);
  trial.defer(() => launched.catcher.close());
  await new Program(trial, launched, shares).run();
}

class Program {
  /** Every cursor that was opened, and the ways in to the stream: the catcher, and what its handles attach. */
  cursors = [];
  doors = [];
  /** The controllers of calls and cursors that have not been aborted. */
  controllers = [];
  /** Cursors whose last call may have finished without having been judged yet. */
  touched = new Set();
  /** Pending calls that wait for cursors to close. */
  waits = new Set();
  failure;

  constructor(trial, { catcher, options, stream, supply, writer, follows }, shares) {
    Object.assign(this, { trial, catcher, options, stream, supply, writer, follows, shares });
    this.random = trial.random;
    this.log = stream.log;
    this.doors.push({ catcher, name: 'catcher' });
  }

  async run() {
    const { random, stream } = this;
    // Each program leans on some moves and leaves others out, which reaches states that an even mix seldom does.
    const lean = (weight) => weight * random.pick(weight > 5 ? [1, 1, 3] : [0, 1, 1, 6]);
    const moves = Object.entries({
      feed: 25,
      step: 45,
      open: 6,
      clone: 2,
      closeCursor: 2,
      consume: 1,
      abortCall: 6,
      readAt: 3,
      load: 1,
      stats: 2,
      share: this.shares ? 3 : 0,
      leave: this.shares ? 1 : 0,
    }).flatMap(([move, weight]) => Array(lean(weight)).fill(move));
    const finales = ['finishSource', 'finishSource', 'finishSource', 'abort', 'closeWhenIdle'];
    for (let step = 0; step < STEPS && !stream.closed; step++) {
      const late = step > STEPS / 2 && random.chance(0.04);
      const move =
        step === 0 && this.shares && random.chance(0.5) ? 'share' : random.pick(late ? finales : moves);
      // Moves follow one another within one tick, until the program lets the event loop turn.
      const pauses = PAUSING.includes(move) || (this.options.maxCursors && OPENING.includes(move));
      if (pauses) await this.turn();
      this[move]();
      stream.changed();
      if (pauses || random.chance(0.6)) await (random.chance(0.5) ? this.settle() : this.turn());
    }
    if (random.chance(0.7)) await this.drain();
    await this.close();
  }

  /** Lets what has finished be judged. */
  async turn() {
    await turns(1);
    this.check();
  }

  /** Waits until everything has happened that the model says can. */
  settle() {
    return eventually(() => {
      this.check();
      const { stream, writer } = this;
      const view = stream.view();
      for (const model of writer ? [writer, ...this.cursors] : this.cursors) {
        const call = model.dueCall(view);
        if (call) return `${call.name ?? 'a write'} of ${model.name ?? 'the writer'} is still pending`;
      }
      const call = [...stream.calls, ...this.waits].find(
        (one) => one.signal?.aborted || this.gone || one.isDue(view),
      );
      return call ? `${call.name} is still pending` : stream.due(writer?.next);
    });
  }

  check() {
    if (this.failure) throw this.failure;
    this.touched.clear();
    this.noteIdle();
    this.stream.check();
  }

  noteIdle() {
    if (this.closing && this.openCursors.every((cursor) => cursor.taken)) this.stream.closed = true;
  }

  watch(judged) {
    judged?.catch((error) => {
      this.failure ??= error;
    });
  }

  get openCursors() {
    return this.cursors.filter((cursor) => !cursor.closed);
  }

  get hasPlaces() {
    return this.doors.some(({ place }) => place && !place.closed);
  }

  /** Mostly an open one, and each at most once in a tick. */
  pickCursor() {
    const { random } = this;
    const cursor = random.pick(random.chance(0.97) ? this.openCursors : this.cursors);
    if (this.touched.has(cursor)) return undefined;
    this.touched.add(cursor);
    return cursor;
  }

  pickDoor() {
    return this.random.pick(this.doors.filter((door) => !door.left));
  }

  /** Options for a call of that form. A sync call that could wait for another thread or process is timed. */
  optionsFor(call, onAbort) {
    const { random } = this;
    if (call.form === 'sync')
      return this.follows || this.hasPlaces || random.chance(0.3) ? { timeout: 0 } : undefined;
    if (!takesSignal(call) || random.chance(0.6)) return undefined;
    const controller = this.trial.controller();
    this.controllers.push({ controller, name: call.name, onAbort });
    return { signal: controller.signal };
  }

  abortCall() {
    const [entry] = this.controllers.splice(-this.random.int(1, 3), 1);
    if (!entry) return;
    this.log('abort', entry.name);
    const reason = new Error('aborted');
    entry.onAbort?.(reason);
    entry.controller.abort(reason);
  }

  feed() {
    const { random, stream, writer } = this;
    const size = random.chance(0.1)
      ? stream.limits.maxBytes % 2 ** 24 || 1
      : randomSize(random, stream.stride);
    const start = random.int(0, SAMPLE.length - size);
    const text = SAMPLE.slice(start, start + size);
    if (writer) {
      let form = random.pick(['async', 'async', 'sync', 'try']);
      // Once shared, a full buffer that no cursor here holds up may be waiting for another thread.
      const elsewhere = this.hasPlaces || this.openCursors.every((cursor) => cursor.taken);
      const waits =
        stream.limits.whenFull === 'wait' &&
        (!stream.fits(stream.text.length + size) || stream.calls.size > 0);
      if (form === 'sync' && this.doors.length > 1 && elsewhere && waits) form = 'try';
      if (writer.queue.length > 3 || (form !== 'async' && this.touched.has(writer))) return;
      if (form === 'async') this.touched.add(writer);
      const options = this.optionsFor({ name: 'write', form });
      this.log('write', form, size, Object.keys(options ?? {}));
      this.watch(writer.write(text, form, options));
    } else if (!stream.fate && !stream.view().ended) {
      this.log('offer', size);
      stream.text += text;
      if (this.supply) this.supply.offer(Buffer.from(text));
      else appendFileSync(this.trial.file, text);
    }
  }

  finishSource() {
    const { random, stream, writer, supply } = this;
    if (writer && !writer.finished) {
      this.log('end');
      this.watch(writer.end(this.optionsFor({ name: 'end', form: 'async' })));
    } else if (supply && !stream.fate) {
      stream.fate = randomFate(random);
      this.log('finish', Object.keys(stream.fate));
      supply.finish(stream.fate);
    }
  }

  abort() {
    const { random, stream, writer } = this;
    const door = this.pickDoor();
    const error = random.chance(0.7) ? new Error('the stream was aborted') : undefined;
    const byWriter = writer && random.chance(0.5);
    this.log('abort', byWriter ? 'writer' : door.name, error?.message);
    stream.cut(error ? { error, foreign: !byWriter && door.foreign } : { code: 'ERR_SOURCE_FAILED' });
    if (byWriter) Object.assign(writer, { finished: true, aborted: true }).real.abort(error);
    else door.catcher.abort(error);
  }

  step(choose = randomStep) {
    const cursor = this.pickCursor();
    if (!cursor || cursor.taken || cursor.queue.length > 2) return;
    const call = choose(this.random, cursor);
    if (isWhole(call) && cursor.queue.length > 0 && call.name !== 'bytes' && call.name !== 'text') return;
    // A borrowed view is judged a tick after it is given, which the next call must not come before.
    if (cursor.queue.some(({ borrow }) => borrow)) return;
    const options = this.optionsFor(call);
    this.log(cursor.name, `at ${cursor.position}:`, { ...call }, Object.keys(options ?? {}));
    this.watch(cursor.call(call, options));
    this.noteIdle();
  }

  consume() {
    return this.step(randomWhole);
  }

  /** Why no cursor can open now, if so. */
  refusal() {
    if (this.closing) return 'ERR_CLOSED';
    return this.openCursors.length >= this.options.maxCursors ? 'ERR_TOO_MANY_READERS' : undefined;
  }

  open() {
    const { random, stream } = this;
    if (this.openCursors.length >= MAX_OPEN) return;
    const refusal = this.refusal();
    if (refusal === 'ERR_TOO_MANY_READERS' && this.waits.size === 0 && random.chance(0.5))
      return this.waitForCursor();
    const door = this.pickDoor();
    const { length, oldest } = stream.view();
    const near = random.int(Math.max(0, oldest - 2), length + random.pick([0, stream.stride]));
    const start = random.pick([undefined, 'oldest', 'oldest', 'oldest', 'now', near, near]);
    const position = { oldest, now: length }[start] ?? start ?? 0;
    const spec = { lossy: random.chance(0.25), foreign: door.foreign };
    if (random.chance(0.15)) spec.length = random.chance(0.2) ? 0 : randomSize(random, 4 * stream.stride);
    const onAbort = (reason) => this.noteAborted(cursor, reason);
    const options = {
      start,
      length: spec.length,
      ...(!spec.lossy && random.chance(0.3) && this.optionsFor({ name: 'cursor', form: 'async' }, onAbort)),
    };
    this.log('open', `c${this.cursors.length}`, 'on', door.name, start, spec);
    const open = (onLoss) => door.catcher.cursor({ ...options, onLoss });
    const { value: cursor, error } = outcomeOf(() => new CursorModel(stream, open, spec));
    assert.equal(codeOf(error), refusal ?? (position < oldest ? 'ERR_RELEASED' : undefined));
    if (error) return;
    assert.equal(cursor.position, position);
    this.adopt(cursor, door);
  }

  /** The signal that a cursor was opened with closes it. */
  noteAborted(cursor, reason) {
    if (!cursor || cursor.closed) return;
    Object.assign(cursor, { closed: true, closedBy: reason });
    this.noteIdle();
  }

  waitForCursor() {
    const { stream, catcher } = this;
    const isDue = () => this.closing || this.openCursors.length < this.options.maxCursors;
    const call = { name: 'waitForCursor', form: 'async', isDue };
    Object.assign(
      call,
      this.optionsFor(call, (reason) => this.noteAborted(call.cursor, reason)),
    );
    this.log(call.name);
    this.waits.add(call);
    const judge = ({ value, error }) => {
      this.waits.delete(call);
      if (error)
        assert(
          error === call.signal?.reason || (error.code === 'ERR_CLOSED' && (this.closing || this.gone)),
          error,
        );
      if (error) return;
      call.cursor = new CursorModel(stream, () => value, {});
      this.adopt(call.cursor, this.doors[0]);
    };
    this.watch(whenSettled(catcher.waitForCursor({ start: 'oldest', signal: call.signal }), judge));
  }

  adopt(cursor, door) {
    Object.assign(cursor, { door, name: `c${this.cursors.length}` });
    this.cursors.push(cursor);
    this.stream.holders.add(cursor);
    if (door.place) door.place.closed = true;
    this.stream.changed();
  }

  clone() {
    const refusal = this.refusal();
    const cursor = this.pickCursor();
    if (!cursor || cursor.queue.length > 0 || this.openCursors.length >= MAX_OPEN || this.waits.size > 0)
      return;
    this.log('clone', cursor.name);
    const { value, error } = outcomeOf(() => cursor.clone());
    assert.equal(codeOf(error), cursor.closed ? 'ERR_CLOSED' : refusal);
    if (value) this.adopt(value, cursor.door);
  }

  closeCursor() {
    const cursor = this.pickCursor();
    if (!cursor) return;
    this.log('close', cursor.name);
    cursor.close();
    this.noteIdle();
  }

  readAt() {
    const { random, stream } = this;
    const { length, oldest } = stream.view();
    const position = random.int(Math.max(0, oldest - 2), length + 2);
    const size = randomSize(random, 2 * stream.stride);
    const form = random.pick(['async', 'sync']);
    this.callCatcher({ name: 'readAt', form, position, goal: position + size });
  }

  load() {
    const name = this.random.pick(['load', 'finalize']);
    this.callCatcher({ name, form: 'async', position: name === 'load' ? undefined : 0, goal: Infinity });
  }

  callCatcher(call) {
    const door = this.pickDoor();
    const options = this.optionsFor(call);
    this.log(door.name, { ...call }, Object.keys(options ?? {}));
    this.watch(callCatcher(this.stream, door, call, options));
  }

  stats() {
    const { stream } = this;
    if (stream.closed) return;
    const { memoryBytes, diskBytes, cursors } = this.pickDoor().catcher.stats();
    const { length, oldest } = stream.view();
    const { maxBytes } = stream.limits;
    assert(memoryBytes <= maxBytes, `${memoryBytes} bytes are in memory`);
    assert(memoryBytes + diskBytes >= length - oldest, 'some bytes are neither in memory nor on disk');
    assert.equal(cursors, this.openCursors.length);
    for (const { real, position, end, queue } of this.openCursors) {
      if (queue.length > 0 || position < oldest) continue;
      assert.equal(real.available, Math.max(0, Math.min(length, end) - position));
    }
  }

  share() {
    const { random, stream } = this;
    if (this.closing || this.doors.filter((door) => !door.left).length > 2) return;
    const handle = this.pickDoor().catcher.share();
    const foreign = random.chance(0.6);
    const catcher = (foreign ? ForeignCatcher : Catcher).attach(structuredClone(handle));
    const place = { position: stream.view().oldest };
    const name = `${foreign ? 'foreign' : 'attached'}${this.doors.length}`;
    this.log('share', name);
    this.doors.push({ catcher, handle, foreign, place, name });
    stream.holders.add(place);
    this.trial.defer(() => catcher.close());
  }

  leave() {
    const door = this.pickDoor();
    if (!door.handle) return;
    const released = this.random.chance(0.5);
    this.log(released ? 'release' : 'close', door.name);
    door.left = door.place.closed = true;
    for (const cursor of this.cursors) cursor.closed ||= cursor.door === door;
    this.noteIdle();
    if (released) this.catcher.release(door.handle);
    else door.catcher.close();
  }

  closeWhenIdle() {
    const { stream, writer } = this;
    if (this.closing) return;
    this.log('closeWhenIdle');
    this.closing = true;
    writer?.retire();
    for (const { place } of this.doors) if (place) place.closed = true;
    this.noteIdle();
    const isDue = () => this.openCursors.length === 0 && stream.calls.size === 0 && !writer?.queue.length;
    const call = { name: 'closeWhenIdle', isDue };
    this.waits.add(call);
    const judge = () => {
      this.waits.delete(call);
      assert(stream.closed, 'it closed under an open cursor');
    };
    this.watch(this.catcher.closeWhenIdle().then(judge));
  }

  /** Ends the source, and has every cursor read all that is left. */
  async drain() {
    await this.turn();
    if (this.stream.closed) return;
    this.finishSource();
    for (const cursor of this.openCursors) {
      if (cursor.taken) continue;
      const call = cursor.queue.length > 0 ? { name: 'bytes', form: 'async' } : randomWhole(this.random);
      this.log(cursor.name, `at ${cursor.position}:`, call.name);
      this.watch(cursor.call(call));
    }
    this.noteIdle();
    await this.settle();
  }

  async close() {
    const { stream, supply, options } = this;
    await this.turn();
    this.log('close');
    stream.cut({ code: 'ERR_CLOSED' });
    stream.closed = this.gone = true;
    for (const cursor of this.cursors) cursor.closed = true;
    this.catcher.close();
    await this.settle();
    assertUnchanged(stream.lent);
    assert(!supply?.overlapped, 'the source had two pulls in flight');
    assert(supply?.isLetGo ?? true, `the source was cancelled ${supply?.cancels} times`);
    if (!options.file) return;
    const saved = readFileSync(options.file, 'latin1');
    assert(saved.length >= this.catcher.length && stream.text.startsWith(saved), 'the file is wrong');
  }
}
