import fs from 'node:fs/promises';
import { declare } from './mocks.cjs';

const { jest } = import.meta;
const [spawn, open] = [jest.fn(), jest.fn()];
jest.unstable_mockModule('node:child_process', () => ({ spawn }));
jest.unstable_mockModule('node:fs/promises', () => ({ ...fs, open }));

const { Catcher } = await import('bytecatcher');
const { Recording } = await import('bytecatcher/replay');
declare(test, { Catcher, Recording, spawn, open });
