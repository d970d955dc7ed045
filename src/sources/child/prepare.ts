import { ChildProcess } from 'node:child_process';
import type { PreparedSource } from '../feed.js';
import { isNodeReadable } from '../foreign.js';
import { checkNodeStream, NodeStreamFeed } from '../node-stream.js';
import { ChildFeed, checkChild, checkPipe } from './child.js';
import { isDrained } from './stderr-tail.js';

/** The catcher's options that only a child has. */
export type ChildOptions = Record<never, never>;

/** Checks a process or one of its pipes. Any other source gives `undefined`. */
export function prepareChild(source: unknown, _options: ChildOptions): PreparedSource | undefined {
  if (source instanceof ChildProcess) {
    checkChild(source);
    return { open: (host) => new ChildFeed(source, host), eager: true };
  }
  if (!isNodeReadable(source)) return undefined;
  checkNodeStream(source, 'The source stream');
  checkPipe(source);
  if (!isDrained(source)) return undefined;
  return { open: (host) => new NodeStreamFeed(source, () => host.ready()), eager: true };
}
