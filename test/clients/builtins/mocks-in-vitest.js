import { spawn } from 'node:child_process';
import { open } from 'node:fs/promises';
import { Catcher } from 'bytecatcher';
import { Recording } from 'bytecatcher/replay';
import { test, vi } from 'vitest';
import { declare } from './mocks.cjs';

vi.mock('node:child_process');
vi.mock('node:fs/promises');

declare(test, { Catcher, Recording, spawn, open });
