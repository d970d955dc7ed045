jest.mock('node:child_process');
jest.mock('node:fs', () => ({ ...jest.requireActual('node:fs'), open: jest.fn() }));

const { spawn } = require('node:child_process');
const { open } = require('node:fs');
const { Catcher } = require('bytecatcher');
const { declare } = require('./mocks.cjs');

// From here on, `require` gives other mocks than those above.
beforeEach(() => jest.resetModules());
declare(test, { Catcher, spawn, open });
