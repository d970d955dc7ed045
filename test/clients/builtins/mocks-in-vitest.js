import { spawn } from 'node:child_process';
import { open } from 'node:fs';
import { Catcher } from 'bytecatcher';
import { test, vi } from 'vitest';
import { declare } from './mocks.cjs';

vi.mock('node:child_process');
vi.mock('node:fs', async (original) => {
  const fs = { ...(await original()), open: vi.fn() };
  return { ...fs, default: fs };
});

declare(test, { Catcher, spawn, open });
