import { prepareSource } from '../../src/sources/source.js';
import { transformed, transformOption } from '../../src/transforms/transform.js';

/** Opens a feed under a host that plays the filler, and that checks the feed's side of the bargain. */
export function drive(source, transform, maxBacklog) {
  let { open } = prepareSource(source);
  if (transform) open = transformed(open, transformOption(transform, 'transform'), maxBacklog);
  const space = new Uint8Array(1000);
  let pulling = false;
  let reentered = false;
  let wake;
  const feed = open({
    ready() {
      reentered ||= pulling;
      wake?.();
    },
    space: () => space,
  });

  function pull() {
    pulling = true;
    try {
      let chunk = feed.pull();
      while (chunk?.length === 0) chunk = feed.pull();
      if (reentered) throw new Error('ready() was called inside pull()');
      return chunk && !feed.stable ? Buffer.from(chunk) : chunk;
    } finally {
      pulling = false;
    }
  }

  /** Pulls from inside `ready`, as the filler does. */
  function next() {
    return new Promise((resolve, reject) => {
      wake = () => {
        try {
          const chunk = pull();
          if (chunk === undefined) return;
          resolve(chunk);
        } catch (error) {
          reject(error);
        }
        wake = undefined;
      };
      wake();
    });
  }

  /** All the rest, and the error that ended it. `pace` is awaited after each chunk. */
  async function rest(pace) {
    const chunks = [];
    try {
      for (let chunk = await next(); chunk; chunk = await next()) {
        chunks.push(chunk);
        await pace?.();
      }
      return { bytes: Buffer.concat(chunks) };
    } catch (error) {
      return { bytes: Buffer.concat(chunks), error };
    }
  }

  async function text(pace) {
    const { bytes, ...outcome } = await rest(pace);
    return { text: bytes.toString(), ...outcome };
  }

  /** Throws if a pull has to wait. */
  function textSync() {
    const chunks = [];
    for (let chunk = pull(); chunk !== null; chunk = pull()) {
      if (chunk === undefined) throw new Error('pull() was not synchronous');
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }

  return {
    pull,
    next,
    rest,
    text,
    textSync,
    cancel: (reason = new Error('cancelled')) => feed.cancel(reason),
  };
}

/** An iterator over `chunks` that counts its calls, and ends by throwing `error` if there is one. */
export function spied(chunks, error) {
  const inner = chunks[Symbol.iterator]();
  return {
    pulls: 0,
    returns: 0,
    [Symbol.iterator]() {
      return this;
    },
    next() {
      this.pulls++;
      const step = inner.next();
      if (step.done && error) throw error;
      return step;
    },
    return() {
      this.returns++;
      return { done: true };
    },
  };
}
