import fs from 'node:fs';
import { declare } from './mocks.cjs';

const { jest } = import.meta;
const [spawn, open] = [jest.fn(), jest.fn()];
jest.unstable_mockModule('node:child_process', () => ({ spawn }));
jest.unstable_mockModule('node:fs', () => ({ ...fs, open, default: { ...fs, open } }));

const { Catcher } = await import('bytecatcher');
declare(test, { Catcher, spawn, open });
