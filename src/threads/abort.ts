import events from 'node:events';

interface Subscription {
  readonly listeners: Set<() => void>;
  readonly dispatch: () => void;
}

const subscriptions = new WeakMap<AbortSignal, Subscription>();

/**
 * Calls `listener` when `signal` aborts, and returns the function that stops listening. All listeners of a
 * signal share one event listener: Node warns of a leak at the eleventh, and walks them all to add one more.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const { listeners, dispatch } = subscriptions.get(signal) ?? subscribe(signal);
  if (listeners.size === 0) listen(signal, dispatch);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', dispatch);
  };
}

function subscribe(signal: AbortSignal): Subscription {
  const listeners = new Set<() => void>();
  const dispatch = (): void => {
    for (const listener of listeners) listener();
  };
  const subscription = { listeners, dispatch };
  subscriptions.set(signal, subscription);
  return subscription;
}

// A plain listener is skipped if an earlier one calls stopImmediatePropagation(). Node 20.5 added the cure.
function listen(signal: AbortSignal, dispatch: () => void): void {
  if (events.addAbortListener) events.addAbortListener(signal, dispatch);
  else signal.addEventListener('abort', dispatch);
}
