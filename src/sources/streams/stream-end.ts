import type { EventEmitter } from 'node:events';

/** The fields by which streams of Node and of other libraries show their state. Each has only some of them. */
export interface StreamFields {
  readonly readable?: boolean;
  readonly destroyed?: boolean;
  readonly errored?: unknown;
  readonly aborted?: unknown;
  /** These two are Minipass's. */
  readonly emittedEnd?: boolean;
  readonly encoding?: BufferEncoding | null;
  /** An HTTP/2 stream has this, and an HTTP/2 request has such a `stream`. */
  readonly rstCode?: number;
  readonly stream?: StreamFields;
  readonly _writableState?: unknown;
  readonly _readableState?: {
    readonly ended?: boolean;
    readonly endEmitted?: boolean;
    readonly closeEmitted?: boolean;
    readonly autoDestroy?: boolean;
    readonly emitClose?: boolean;
    readonly flowing?: boolean | null;
    readonly encoding?: BufferEncoding | null;
  } | null;
}

export type StreamResult = { error: unknown } | 'end';

/**
 * Tells once how a stream's readable side finished, by the rules of `pipeline`. Node's `finished` takes a
 * 'close' before the 'end' for a failure even if the end is on its way, and costs more than a small stream does.
 */
export class StreamEnd {
  private ended = false;

  constructor(
    private readonly stream: EventEmitter & StreamFields,
    private report: ((result: StreamResult) => void) | undefined,
  ) {
    stream.on('error', this.onError);
    stream.on('end', this.onEnd);
    stream.on('close', this.onClose);
  }

  /** The 'error' listener stays, so that a late one is not unhandled. */
  stop(): void {
    this.report = undefined;
    if (this.stream.destroyed) return;
    this.stream.removeListener('end', this.onEnd);
    this.stream.removeListener('close', this.onClose);
  }

  private finish(result: StreamResult): void {
    const { report } = this;
    this.report = undefined;
    report?.(result);
  }

  private readonly onError = (error: unknown): void => this.finish({ error });

  private readonly onEnd = (): void => {
    const { stream } = this;
    const state = stream._readableState;
    this.ended = true;
    // HTTP/2 ends a stream that was reset as if it were complete.
    if (stream.aborted === true || stream.rstCode || stream.stream?.rstCode) this.finish(prematureClose());
    // A stream that destroys itself after 'end' can still fail in `_destroy`, so for that one 'close' decides.
    else if (
      !(state?.autoDestroy && state.emitClose && state.closeEmitted === false) ||
      stream._writableState
    )
      this.finish('end');
  };

  private readonly onClose = (): void => {
    const { errored, _readableState: state } = this.stream;
    if (errored && errored !== true) this.finish({ error: errored });
    else if (this.ended) this.finish('end');
    else if (!state?.ended || state.closeEmitted || !('endEmitted' in state)) this.finish(prematureClose());
  };
}

/** How a stream finished, if its events have been emitted already. */
export function pastResult({ errored, _readableState: state }: StreamFields): StreamResult | undefined {
  if (errored && errored !== true) return { error: errored };
  if (state?.endEmitted) return 'end';
  return state?.closeEmitted ? prematureClose() : undefined;
}

export function hasEnded({ _readableState: state, emittedEnd, readable }: StreamFields): boolean {
  return state ? state.endEmitted === true : (emittedEnd ?? readable === false);
}

/** As Node's own error. */
function prematureClose(): StreamResult {
  return { error: Object.assign(new Error('Premature close'), { code: 'ERR_STREAM_PREMATURE_CLOSE' }) };
}
