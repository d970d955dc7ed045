import { closeSync, openSync } from 'node:fs';
import { IS_WINDOWS } from '../../windows/environment.js';

/**
 * Throws `EMFILE` unless a child with this many of Node's pipes can be started. If Node runs out of descriptors
 * after it has made the pipes, it never closes them, and a burst of such starts would use up every one for good.
 */
export function checkDescriptors(pipes: number, file: string): void {
  if (IS_WINDOWS || pipes === 0) return;
  const held: number[] = [];
  try {
    // Two for each pipe, and two for the one by which the child reports a failed start.
    while (held.length < 2 * pipes + 2) held.push(openSync('/dev/null', 'r'));
  } catch (error) {
    const { code, errno } = error as NodeJS.ErrnoException;
    if (code !== 'EMFILE' && code !== 'ENFILE') return;
    const syscall = `spawn ${file}`;
    throw Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall, path: file });
  } finally {
    for (const fd of held) closeSync(fd);
  }
}
