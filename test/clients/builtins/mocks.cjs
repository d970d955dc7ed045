const assert = require('node:assert');

/** `spawn` and `open` are the runner's mocks of those functions in node:child_process and node:fs. */
exports.declare = (test, { Catcher, spawn, open }) => {
  test('Catcher.spawn calls the mock of spawn', async () => {
    spawn.mockImplementation((command) => {
      throw new Error(`mocked ${command}`);
    });
    await assert.rejects(Catcher.spawn('echo', ['real']), { message: 'mocked echo' });
  });

  test('Catcher.open calls the mock of open', async () => {
    open.mockImplementation((_path, _flags, done) => done(new Error('mocked open')));
    await assert.rejects(Catcher.open(__filename), { message: /mocked open/ });
  });
};
