jest.mock('node:child_process');
jest.mock('node:fs', () => ({ ...jest.requireActual('node:fs'), open: jest.fn() }));
jest.mock('node:fs/promises');

const { spawn } = require('node:child_process');
const fs = require('node:fs');
const { open } = require('node:fs/promises');
const os = require('node:os');
const { Catcher } = require('bytecatcher');
const { Recording } = require('bytecatcher/replay');
const { declare } = require('./mocks.cjs');

// From here on, `require` gives other mocks than those above.
beforeEach(() => jest.resetModules());
declare(test, { Catcher, Recording, spawn, open });

test('Catcher.open calls the mock of node:fs', async () => {
  fs.open.mockImplementation((_path, _flags, done) => done(new Error('mocked open')));
  await expect(Catcher.open(__filename)).rejects.toThrow('mocked open');
});

test('a spy that is set after the package has loaded is called', async () => {
  const tmpdir = jest.spyOn(os, 'tmpdir').mockReturnValue('no-such-folder');
  const loading = Catcher.from(['ab'], { whenFull: 'spill', maxBytes: 1 }).load();
  await expect(loading.finally(() => tmpdir.mockRestore())).rejects.toThrow('no-such-folder');
});
