import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { expect, test, vi } from 'vitest';

test.each([
  ['Catcher.from', (source, options) => Catcher.from(source, options).load()],
  ['Recording.record', (source, options) => Recording.record(source, options)],
])('%s cancels a promised source for which an option is refused', async (_, read) => {
  const cancel = vi.fn();
  const response = Promise.resolve(new Response(new ReadableStream({ cancel })));
  await expect(read(response, { drainTimeout: 1 })).rejects.toThrow('drainTimeout has no effect');
  expect(cancel).toHaveBeenCalledOnce();
});
