import { BRIEF } from './event-loop.js';
import { BLOCK } from './scheduler.js';

const RAW = Symbol('the array behind a proxy');
const BUFFERS_PER_THREAD = 64;

/** Stand-ins for all that touches shared memory. Each comes to a point first, and records what it touched. */
export class SharedMemory {
  /** A buffer has the same number in every thread, and in every run. */
  #numbers = new WeakMap();
  #made = 0;
  #earlier = [];

  constructor(thread) {
    this.thread = thread;
    this.scheduler = thread.scheduler;
  }

  reset() {
    this.#made = 0;
  }

  /** The buffers in `value` with their numbers, to be cloned along with it. */
  numbersIn(value) {
    if (value instanceof SharedArrayBuffer) return [[value, this.#numbers.get(value)]];
    if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return [];
    return Object.values(value).flatMap((part) => this.numbersIn(part));
  }

  learn(numbers) {
    for (const [buffer, number] of numbers) this.#numbers.set(buffer, number);
  }

  globals() {
    const numbered = new Proxy(SharedArrayBuffer, {
      construct: (_, [size, options]) => this.#allocate(size, options),
    });
    return {
      SharedArrayBuffer: numbered,
      Atomics: this.#atomics(),
      Int32Array: this.#watched(Int32Array),
      Uint32Array: this.#watched(Uint32Array),
      Float64Array: this.#watched(Float64Array),
    };
  }

  /** Makes a shared copy in two halves, so that it can be torn. */
  interruptible(copyBytes) {
    return (target, to, source, from, count, ...rest) => {
      const reads = this.#locate(source, from) !== undefined;
      const writes = this.#locate(target, to) !== undefined;
      if (!reads && !writes) return copyBytes(target, to, source, from, count, ...rest);
      for (let done = 0; done < count; ) {
        const size = done === 0 ? Math.ceil(count / 2) : count - done;
        this.scheduler.step(writes);
        copyBytes(target, to + done, source, from + done, size, ...rest);
        if (reads) this.#touchRange(source, from + done, size, false);
        if (writes) this.#touchRange(target, to + done, size, true);
        done += size;
        this.thread.narrate(`copy ${writes ? 'in' : 'out'}`, `${done} of ${count} bytes`);
      }
    };
  }

  // Fresh memory would cost more than all the rest of a run. But a buffer that has grown cannot be put back.
  #allocate(size, options) {
    const index = this.#made++;
    const old = this.#earlier[index];
    const fits = old?.byteLength === size && old.maxByteLength === (options?.maxByteLength ?? size);
    if (fits) new Uint8Array(old).fill(0);
    else this.#earlier[index] = new SharedArrayBuffer(size, options);
    this.#numbers.set(this.#earlier[index], 1 + this.scheduler.me * BUFFERS_PER_THREAD + index);
    return this.#earlier[index];
  }

  #locate(array, index) {
    const number = this.#numbers.get(array.buffer);
    return number && number * BLOCK + (((array.byteOffset + index * array.BYTES_PER_ELEMENT) >> 2) % BLOCK);
  }

  #touchRange(array, start, length, changed) {
    const last = this.#locate(array, start + length - 1);
    for (let at = this.#locate(array, start); at <= last; at++) this.scheduler.touch(at, changed);
  }

  #operation(name, mayChange, operate) {
    return (given, index, a, b) => {
      const array = given[RAW] ?? given;
      const location = this.#locate(array, index);
      if (location === undefined) return operate(array, index, a, b);
      this.scheduler.step(mayChange);
      const before = array[index];
      const result = operate(array, index, a, b, location);
      // A store of the same value, or a failed swap, is as good as a load.
      const after = array[index];
      this.scheduler.touch(location, after !== before);
      if (this.scheduler.narrating) this.thread.narrate(name, describe(location, before, after));
      return result;
    };
  }

  #atomics() {
    const { scheduler, thread } = this;
    const atomics = {
      load: this.#operation('load', false, Atomics.load),
      notify: this.#operation('notify', true, (_array, _index, count, _, location) =>
        scheduler.notify(location, count),
      ),
      waitAsync: this.#operation('waitAsync', true, (array, index, expected, _, location) =>
        array[index] === expected
          ? { async: true, value: thread.loop.wait(location, false) }
          : { async: false, value: 'not-equal' },
      ),
      wait: (array, index, expected, timeout = Infinity) => {
        if (look(array, index) !== expected) return 'not-equal';
        if (timeout <= BRIEF) {
          thread.loop.now += timeout;
          return 'timed-out';
        }
        const waiter = scheduler.enqueue(this.#locate(array[RAW], index));
        while (!scheduler.isWoken(waiter)) scheduler.block();
        return 'ok';
      },
    };
    const look = this.#operation('wait', true, Atomics.load);
    for (const name of ['store', 'add', 'sub', 'and', 'or', 'xor', 'exchange', 'compareExchange']) {
      atomics[name] = this.#operation(name, true, Atomics[name]);
    }
    return atomics;
  }

  /** A typed array class whose plain loads and stores are steps too, if its memory is shared. */
  #watched(Type) {
    const load = this.#operation('plain load', false, Reflect.get);
    const store = this.#operation('plain store', true, (array, index, value) =>
      Reflect.set(array, index, value),
    );
    const handler = {
      get(array, key) {
        if (key === RAW) return array;
        if (typeof key === 'string' && key[0] <= '9') return load(array, Number(key));
        return typeof array[key] === 'function' ? array[key].bind(array) : array[key];
      },
      set: (array, key, value) => store(array, Number(key), value),
    };
    return new Proxy(Type, {
      construct(_, args) {
        const array = new Type(...args);
        return args[0] instanceof SharedArrayBuffer ? new Proxy(array, handler) : array;
      },
    });
  }
}

function describe(location, before, after) {
  const show = (value) =>
    typeof value === 'bigint' ? new Float64Array(BigInt64Array.of(value).buffer)[0] : value;
  const change = after === before ? '' : ` -> ${show(after)}`;
  return `[${Math.floor(location / BLOCK)}:${location % BLOCK}] ${show(before)}${change}`;
}
