const assert = require('node:assert');

/** `spawn` and `open` are the runner's mocks of those functions in node:child_process and node:fs/promises. */
exports.declare = (test, { Catcher, Recording, spawn, open }) => {
  test('Catcher.spawn calls the mock of spawn', async () => {
    spawn.mockImplementation((command) => {
      throw new Error(`mocked ${command}`);
    });
    await assert.rejects(Catcher.spawn('echo', ['real']), { message: 'mocked echo' });
  });

  test('Recording.load calls the mock of open', async () => {
    open.mockRejectedValue(new Error('mocked open'));
    await assert.rejects(Recording.load(__filename), { message: /mocked open/ });
  });
};
