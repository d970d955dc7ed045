import { getEventListeners } from 'node:events';
import { expect, test, vi } from 'vitest';
import { onAbort } from '../../src/threads/abort.js';

test('an earlier listener that stops propagation does not hide the abort', () => {
  const controller = new AbortController();
  controller.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
  const listener = vi.fn();
  onAbort(controller.signal, listener);
  controller.abort();
  expect(listener).toHaveBeenCalledOnce();
});

test('listeners share one event listener, which leaves with the last of them', () => {
  const controller = new AbortController();
  const { signal } = controller;
  const dismissed = vi.fn();
  const dismissals = Array.from({ length: 20 }, () => onAbort(signal, () => dismissed()));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  for (const dismiss of dismissals) dismiss();
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);

  const later = vi.fn();
  onAbort(signal, later);
  controller.abort();
  expect([dismissed.mock.calls.length, later.mock.calls.length]).toEqual([0, 1]);
});
