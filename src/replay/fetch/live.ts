import { Backlog } from '../../sources/backlog.js';
import { ignore } from '../../sources/foreign.js';
import { onAbort } from '../../threads/abort.js';
import { ownCopy } from '../contents.js';
import { type ChunkSupply, toWebStream } from '../playback/streams.js';
import { CALLER_STOPPED } from '../stored-error.js';

/**
 * Gives the caller the real response as it arrives, while `save` records it. The body ends, fails or finishes
 * cancelling only once the file is there, so that a test which ends with the body loses no recording.
 */
export function fetchWhileRecording(
  send: () => Promise<Response>,
  signal: AbortSignal | undefined,
  save: (open: () => unknown) => Promise<unknown>,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    const saved = save(async () => {
      const real = await send();
      if (!real.body) {
        saved.then(() => resolve(real), ignore);
        return real;
      }
      const { status, statusText, headers, url, redirected, type } = real;
      const body = new LiveBody(real.body.getReader(), saved, signal);
      const live = new Response(toWebStream(body), { status, statusText, headers });
      for (const [key, value] of Object.entries({ url, redirected, type }))
        Object.defineProperty(live, key, { value });
      resolve(live);
      return { status, headers, [Symbol.asyncIterator]: () => body.chunksToRecord() };
    });
    saved.catch(reject);
  });
}

/** A body with two readers. The recorder sets the pace, so that a body is saved even if the caller never reads it. */
class LiveBody implements ChunkSupply {
  onAbort: (reason: unknown) => void = ignore;

  private readonly unread = new Backlog();
  private readonly stopListening: () => void = ignore;
  private wake = ignore;
  private stopped = false;
  private failure: { readonly error: unknown } | undefined;

  constructor(
    private readonly reader: ReadableStreamDefaultReader<Uint8Array>,
    private readonly saved: Promise<unknown>,
    private readonly signal: AbortSignal | undefined,
  ) {
    saved.then(
      () => this.finish(),
      (error) => {
        this.failure = { error };
        reader.cancel(error).catch(ignore);
        this.finish();
      },
    );
    if (signal?.aborted) this.abort();
    else if (signal) this.stopListening = onAbort(signal, () => this.abort());
  }

  async *chunksToRecord(): AsyncGenerator<Uint8Array> {
    try {
      for (let step = await this.reader.read(); !step.done; step = await this.reader.read()) {
        this.unread.add(step.value);
        this.wake();
        yield step.value;
      }
    } catch (error) {
      this.failure ??= { error };
      if (!this.stopped) throw error;
    }
    if (!this.stopped) return;
    const message =
      'The recording ends here, because its caller aborted or cancelled the response. To get the rest, record it again.';
    throw Object.assign(new Error(message), { code: CALLER_STOPPED });
  }

  async nextChunk(): Promise<Buffer<ArrayBuffer> | null> {
    // After an abort, `onAbort` fails the stream.
    while (this.stopped || (this.unread.length === 0 && !this.unread.finished)) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    if (this.unread.length === 0) this.stopListening();
    const chunk = this.unread.take();
    return chunk ? ownCopy(chunk) : null;
  }

  async cancel(reason: unknown): Promise<void> {
    this.stopped = true;
    this.stopListening();
    this.reader.cancel(reason).catch(ignore);
    await this.saved;
  }

  private abort(): void {
    const reason = this.signal?.reason;
    this.cancel(reason).then(
      () => this.onAbort(reason),
      (error) => this.onAbort(error),
    );
  }

  private finish(): void {
    if (this.failure) this.unread.fail(this.failure.error);
    else this.unread.end();
    this.wake();
  }
}
