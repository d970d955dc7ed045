import { Readable } from 'node:stream';

export const SYNC_SOURCES = ['iterable', 'function'];
export const ASYNC_SOURCES = ['async iterable', 'async function', 'Readable', 'web stream'];

/** Chunks that a test offers, and then the end or a failure, as any kind of source. */
export class Supply {
  /** How often the catcher has cancelled the source. */
  cancels = 0;
  /** The catcher pulled while a pull was in flight. */
  overlapped = false;
  /** The source has told the catcher of its end or failure, or is a function, which cannot be cancelled. */
  #needsNoCancel = false;
  #chunks = [];
  #next = 0;
  #fate;
  #wake;

  /** It was cancelled once, or had no need to be. */
  get isLetGo() {
    return this.cancels === 1 || (this.cancels === 0 && this.#needsNoCancel);
  }

  offer(chunk) {
    this.#chunks.push(chunk);
    this.#wake?.();
  }

  /** @param fate `{}` for the end, or `{ error }`. */
  finish(fate) {
    this.#fate = fate;
    this.#wake?.();
  }

  /** A sync source needs everything offered beforehand. */
  as(kind) {
    const cancel = () => void this.cancels++;
    const stop = () => cancel() ?? { done: true };
    this.#needsNoCancel = kind.endsWith('function');
    const reusing = reusingSteps();
    const fill = (into) => (chunk) => chunk?.copy(into) ?? 0;
    switch (kind) {
      case 'iterable':
        return { [Symbol.iterator]: () => ({ next: () => reusing(this.#take()), return: stop }) };
      case 'async iterable':
        return { [Symbol.asyncIterator]: () => ({ next: () => this.#pull().then(reusing), return: stop }) };
      case 'function':
        return (into) => fill(into)(this.#take(into.length));
      case 'async function':
        return (into) => this.#pull(into.length).then(fill(into));
      case 'Readable': {
        const push = (chunk) => stream.push(chunk);
        const read = () => this.#pull().then(push, (error) => stream.destroy(error));
        const stream = new Readable({ read, destroy: (error, done) => cancel() ?? done(error) });
        return stream;
      }
      case 'web stream': {
        const pull = (controller) =>
          this.#pull().then((chunk) => (chunk ? controller.enqueue(chunk) : controller.close()));
        return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
      }
    }
  }

  async #pull(max) {
    this.overlapped ||= this.#wake !== undefined;
    if (this.#next === this.#chunks.length && !this.#fate) {
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
      this.#wake = undefined;
    }
    return this.#take(max);
  }

  #take(max = Infinity) {
    const chunk = this.#chunks[this.#next];
    if (!chunk) {
      this.#needsNoCancel = true;
      if ('error' in this.#fate) throw this.#fate.error;
      return null;
    }
    if (chunk.length > max) this.#chunks[this.#next] = chunk.subarray(max);
    else this.#next++;
    return chunk.subarray(0, max);
  }
}

/** Iterator steps that overwrite the chunk before, as an iterable may. */
function reusingSteps() {
  let last;
  return (chunk) => {
    last?.fill(0);
    last = chunk && Buffer.from(chunk);
    return { done: !chunk, value: last };
  };
}
