import type { ObservedStream } from '../commands/run/arrivals.js';
import type { Feed, OpenFeed } from '../sources/feed.js';
import type { Destination } from '../storage/files/destination.js';
import { DurableFile } from '../storage/files/durable-file.js';
import type { ExistingFile } from '../storage/files/existing-file.js';
import { Flusher } from '../storage/files/flusher.js';
import { type FollowedStream, Follower } from '../storage/files/follower.js';
import { SpillFiles } from '../storage/files/spill-files.js';
import { LocalRope } from '../storage/local-rope.js';
import { emptyRope } from '../storage/store.js';
import { CREATOR } from '../threads/reader-table.js';
import { stateOf, transformed } from '../transforms/transform.js';
import { Filler } from './filling/filler.js';
import { Owner } from './filling/owner.js';
import { Window } from './filling/window.js';
import { finalize } from './finalize.js';
import { resolveSettings, type Settings } from './options.js';
import { Scope } from './reading/scope.js';
import { StreamState } from './state/stream-state.js';
import { TransformState } from './state/transform-state.js';

type ObserveFeed = (feed: Feed, stream: ObservedStream) => Feed;

/**
 * Puts together a stream that is filled from a source or, if `fromWriter`, by a writer.
 * @param observe Wraps the feed that the filler pulls, which is the transform's if there is one.
 */
export function createFilled(
  openSource: OpenFeed,
  settings: Settings,
  fromWriter: boolean,
  observe?: ObserveFeed,
): { owner: Owner; window: Window; filler: Filler } {
  const { policy, shape, transform, signal } = settings;
  const files = openDestination(settings);
  const start = files instanceof DurableFile ? files.initialSize : 0;
  const stream = StreamState.create(policy, new LocalRope(start, shape), files?.table);
  const { store, bells } = stream;
  store.extendOnDisk(start);
  // These live as long as the stream. A closure made here would keep the source alive with them, so they are bound.
  if (transform) stream.transformState = new TransformState(stateOf.bind(undefined, transform));
  const onEnd = settings.finalize ? finalizeAtEnd.bind(undefined, settings.finalize === 'inline') : undefined;
  const flusher = files && new Flusher(store, files, policy.maxBytes, bells.owner.ring.bind(bells.owner));
  const window = new Window(stream, flusher, fromWriter);
  // Output that nothing could make room for need not pile up in the transform first.
  const maxBacklog = policy.frees ? undefined : policy.maxBytes;
  const open = transform ? transformed(openSource, transform, maxBacklog) : openSource;
  const openFeed: OpenFeed = observe
    ? (host) =>
        observe(open(host), {
          start,
          length: lengthOf.bind(undefined, stream),
          oldest: stream.oldest.bind(stream),
        })
    : open;
  const makeFiller = (resume: () => void): Filler => new Filler(stream, window, openFeed, fromWriter, resume);
  try {
    const owner = new Owner(stream, makeFiller, { capacity: window.capacity, files, signal, onEnd });
    return { owner, window, filler: owner.driver as Filler };
  } catch (error) {
    // Taking the source over can throw, and then there is no catcher to close.
    files?.close();
    throw error;
  }
}

/** Empties the `file` of a stream with `overwrite`. To call once the user's call can no longer throw. */
export function overwriteFile(owner: Owner): void {
  const { files } = owner.options;
  if (!(files instanceof DurableFile)) return;
  try {
    files.dropOldContent();
  } catch (error) {
    owner.abort(files.explain(error));
  }
}

/** Puts together a stream that is a file. */
export function createInPlace(file: ExistingFile, follow: boolean): Owner {
  const { policy } = resolveSettings({ whenFull: 'spill', maxBytes: 2 ** 31 }, false);
  const stream = StreamState.create(policy, emptyRope(), file.table);
  stream.bells.keepAliveWhileWaiting(follow);
  return new Owner(stream, () => new Follower(followed(stream), file, follow), { capacity: 0, files: file });
}

export function attachTo(owner: Owner): Scope {
  return new Scope(owner.stream, owner, CREATOR);
}

/** A stream that does not fit in memory, or is closed meanwhile, stays as it is. `finalize()` says why. */
function finalizeAtEnd(atOnce: boolean, owner: Owner): void {
  finalize(attachTo(owner), undefined, atOnce).catch(() => {});
}

function lengthOf(stream: StreamState): number {
  return stream.index.length;
}

function followed(stream: StreamState): FollowedStream {
  const { index, demand, store, bells } = stream;
  return {
    isSealed: () => index.sealed,
    wantsMore: () => demand.wanted > index.length,
    publish(length) {
      store.extendOnDisk(length);
      index.publish(length);
      bells.wakeReaders();
    },
    seal: (failure) => stream.seal(failure),
    requestStep: () => bells.owner.ring(),
  };
}

function openDestination(settings: Settings): Destination | undefined {
  const { file, policy, spillDirectory, maxDiskBytes } = settings;
  if (file) return new DurableFile(file, settings);
  return policy.spills ? new SpillFiles(spillDirectory, maxDiskBytes, policy.freesEarly) : undefined;
}
