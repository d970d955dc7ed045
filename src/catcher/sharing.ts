import { nodeThreads } from '../builtins.js';
import { closedError, tooManyReadersError } from '../errors.js';
import type { StoreMemory } from '../storage/store.js';
import { type Handle, makeHandle, newBufferId, openHandle } from '../threads/handle.js';
import type { Owner } from './filling/owner.js';
import { RemoteOwner } from './reading/remote-owner.js';
import { type HandleHold, Scope } from './reading/scope.js';
import { HANDLE } from './state/holds.js';
import { type SharedMemory, StreamState } from './state/stream-state.js';

/** What `share()` returns and `Catcher.attach` takes. */
export type CatcherHandle = Handle<'Catcher'>;

interface CatcherHandleBody {
  readonly ownerThread: number;
  readonly memory: SharedMemory;
  readonly store: StoreMemory;
  readonly hold: HandleHold | undefined;
}

interface Identity {
  readonly id: string;
  readonly ownerThread: number;
}

const identities = new WeakMap<StreamState, Identity>();

/** The streams that this thread owns, so that a handle attached here can drive its source directly. */
const owned = new Map<string, WeakRef<Owner>>();
const disowned = new FinalizationRegistry<string>((id) => owned.delete(id));

/** @param owner Needed for the first handle, which only the catcher that made the stream can give. */
export function share({ stream, closed, closing }: Scope, owner: Owner | undefined): CatcherHandle {
  if (closed || closing || stream.closing) throw closedError('catcher');
  const { id, ownerThread } = identities.get(stream) ?? startSharing(owner as Owner);
  const holder = stream.holds.table.newHolder();
  const hold = stream.policy.tracksReaders ? holdOldest(stream, holder) : undefined;
  const body = { ownerThread, memory: stream.memory as SharedMemory, store: stream.store.memory, hold };
  return makeHandle<'Catcher', CatcherHandleBody>('Catcher', { buffer: id, holder, body });
}

export function attach(handle: CatcherHandle): Scope {
  const { buffer: id, holder, body } = openHandle<CatcherHandleBody>('Catcher', handle);
  const owner = owned.get(id)?.deref();
  const stream = owner?.stream ?? StreamState.attach(body.memory, body.store);
  identities.set(stream, { id, ownerThread: body.ownerThread });
  return new Scope(stream, owner ?? new RemoteOwner(stream, body.ownerThread), holder, body.hold);
}

export function release(stream: StreamState, handle: CatcherHandle): void {
  const { holder, body } = openHandle<CatcherHandleBody>(
    'Catcher',
    handle,
    identities.get(stream)?.id ?? 'unshared',
  );
  stream.holds.release(holder, body.hold);
  stream.bells.wakeAll();
}

function startSharing(owner: Owner): Identity {
  owner.share();
  const identity = { id: newBufferId(), ownerThread: nodeThreads().threadId };
  identities.set(owner.stream, identity);
  owned.set(identity.id, new WeakRef(owner));
  disowned.register(owner, identity.id);
  return identity;
}

function holdOldest(stream: StreamState, holder: number): HandleHold {
  const { holds } = stream;
  const hold = holds.open(HANDLE, holder, stream.oldest(), 0);
  if (!hold) throw tooManyReadersError('maxCursors', holds.table.capacity);
  // As for a cursor that opens at 'oldest': another thread may have freed more meanwhile.
  const position = holds.oldest;
  hold.moveTo(position);
  // `closeWhenIdle` closes the hold of every handle, and may just have missed this one.
  if (stream.closing) hold.close();
  const { index, status } = hold.slot;
  return { index, status, holder, position };
}
