import { closedError, tooManyReadersError } from '../errors.js';
import type { StoreMemory } from '../storage/store.js';
import { type Handle, makeHandle, newBufferId, openHandle } from '../threads/handle.js';
import { Access, type Place } from './access.js';
import { Core, type CoreMemory } from './core.js';
import { PLACE } from './holds.js';

/** What `share()` returns and `Catcher.attach` takes. */
export type CatcherHandle = Handle<'Catcher'>;

interface Body {
  readonly memory: CoreMemory;
  readonly store: StoreMemory;
  readonly place: Place | undefined;
}

const ids = new WeakMap<Core, string>();

/** The streams that this thread owns, so that a handle attached here can drive its source directly. */
const owned = new Map<string, WeakRef<Core>>();
const disowned = new FinalizationRegistry<string>((id) => owned.delete(id));

export function share(access: Access): CatcherHandle {
  const { core } = access;
  if (access.closed || access.closing || core.closing) throw closedError('catcher');
  const memory = core.memory ?? startSharing(core);
  const holder = core.holds.table.newHolder();
  const place = core.holds.tracks ? holdPlace(core, holder) : undefined;
  return makeHandle<'Catcher', Body>('Catcher', {
    buffer: ids.get(core) as string,
    holder,
    body: { memory, store: core.store.memory, place },
  });
}

export function attach(handle: CatcherHandle): Access {
  const { buffer, holder, body } = openHandle<Body>('Catcher', handle);
  const core = owned.get(buffer)?.deref() ?? Core.attach(body.memory, body.store);
  ids.set(core, buffer);
  return new Access(core, holder, body.place);
}

export function release(core: Core, handle: CatcherHandle): void {
  core.holds.release(openHandle('Catcher', handle, ids.get(core) ?? 'unshared').holder);
  core.wakeAll();
}

function startSharing(core: Core): CoreMemory {
  // Only an owner can be without shared memory.
  const memory = core.owner?.share() as CoreMemory;
  const id = newBufferId();
  ids.set(core, id);
  owned.set(id, new WeakRef(core));
  disowned.register(core, id);
  return memory;
}

function holdPlace(core: Core, holder: number): Place {
  const hold = core.holds.open(PLACE, holder, core.oldest(), 0);
  if (!hold) throw tooManyReadersError('maxCursors', core.holds.table.capacity);
  // As for a cursor that opens at 'oldest': another thread may have freed more meanwhile.
  const position = core.holds.oldest;
  hold.moveTo(position);
  // `closeWhenIdle` gives up every place, and may just have missed this one.
  if (core.closing) hold.close();
  const { index, status } = hold.slot;
  return { index, status, holder, position };
}
