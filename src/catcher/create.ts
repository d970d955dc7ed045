import type { OpenFeed } from '../sources/feed.js';
import type { Destination } from '../storage/files/destination.js';
import { DurableFile } from '../storage/files/durable-file.js';
import type { ExistingFile } from '../storage/files/existing-file.js';
import { Flusher } from '../storage/files/flusher.js';
import { type FollowedStream, Follower } from '../storage/files/follower.js';
import { SpillFiles } from '../storage/files/spill-files.js';
import { LocalRope } from '../storage/local-rope.js';
import { emptyRope } from '../storage/store.js';
import { transformed } from '../transforms/transform.js';
import { Core } from './core.js';
import { Filler, type FillerHooks } from './filler.js';
import { Intake } from './intake.js';
import { resolveSettings, type Settings } from './options.js';
import { Owner } from './owner.js';

export interface FilledStream {
  readonly core: Core;
  readonly owner: Owner;
  readonly intake: Intake;
}

/** Puts together a stream that is filled from a source or, if `pushed`, by a writer. */
export function createFilled(openSource: OpenFeed, settings: Settings, pushed: boolean): FilledStream {
  const { policy, transform } = settings;
  const destination = openDestination(settings);
  const { core, intake } = createStorage(settings, destination);
  // Output that nothing could make room for need not pile up in the transform first.
  const maxBacklog = policy.whenFull === 'fail' && policy.retain === 'all' ? policy.maxBytes : undefined;
  const openFeed = transform ? transformed(openSource, transform, maxBacklog) : openSource;
  const owner = new Owner(
    core,
    settings,
    destination,
    (self) => new Filler(core, intake, openFeed, pushed, hooksFor(self)),
  );
  return { core, owner, intake };
}

/** Puts together a stream that is a file. */
export function createInPlace(file: ExistingFile, follow: boolean): Core {
  const defaults = resolveSettings(undefined, false);
  const settings: Settings = { ...defaults, policy: { ...defaults.policy, whenFull: 'spill' } };
  const core = Core.create(settings.policy, emptyRope(), file.table);
  new Owner(core, settings, file, () => new Follower(followed(core), file, follow), follow);
  return core;
}

function followed(core: Core): FollowedStream {
  return {
    isSealed: () => core.index.sealed,
    wantsMore: () => core.demand.wanted > core.index.length,
    publish(length) {
      core.store.extendOnDisk(length);
      core.index.publish(length);
      core.wakeReaders();
    },
    seal: (failure) => core.seal(failure),
    requestStep: () => core.chores.ring(),
  };
}

// This and `hooksFor` make closures that last, so their scopes must not see the source.
function createStorage(
  { policy, shape }: Settings,
  destination: Destination | undefined,
): Omit<FilledStream, 'owner'> {
  const start = destination instanceof DurableFile ? destination.initialSize : 0;
  const core = Core.create(policy, new LocalRope(start, shape), destination?.table);
  core.store.extendOnDisk(start);
  const flusher =
    destination && new Flusher(core.store, destination, policy.maxBytes, () => core.chores.ring());
  const intake = new Intake(core, flusher);
  intake.publish();
  return { core, intake };
}

function hooksFor(owner: Owner): FillerHooks {
  return { step: () => owner.step(false), beforeEnd: () => owner.shareState() };
}

function openDestination({
  file,
  append,
  policy,
  spillDirectory,
  maxDiskBytes,
}: Settings): Destination | undefined {
  if (file) return new DurableFile(file, append);
  if (policy.whenFull !== 'spill') return undefined;
  return new SpillFiles(spillDirectory, maxDiskBytes, policy.retain === 'unread');
}
