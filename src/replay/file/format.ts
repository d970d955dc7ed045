import type { RecordedContents, RecordedEnding } from '../contents.js';
import { quote } from './quote.js';

export const SIGNATURE = 'bytecatcher recording';
export const VERSION = 1;

/** The file's text. docs/replay.md describes it, and `parse` reads it. */
export function format({ bytes, ends, times, stderr, ending, endTime, head }: RecordedContents): Buffer {
  const lines = [`${SIGNATURE} ${VERSION}`];
  if (head) {
    lines.push(`status ${head.status}`);
    for (const [name, value] of head.headers)
      lines.push(`header ${name} ${quote(Buffer.from(value, 'latin1'))}`);
  }

  // Each line has the time since the line before, so that adding or deleting one leaves the others right.
  let previous = 0;
  const add = (time: number, event: string): void => {
    lines.push(`+${time - previous}ms ${event}`);
    previous = time;
  };

  const word = stderr.length > 0 || ending.kind === 'exit' || ending.kind === 'signal' ? 'stdout' : 'data';
  for (let chunk = 0, next = 0; chunk <= ends.length; chunk++) {
    const start = ends[chunk - 1] ?? 0;
    for (; stderr[next]?.offset === start; next++)
      add(stderr[next].time, `stderr ${quote(stderr[next].bytes)}`);
    if (chunk < ends.length) add(times[chunk], `${word} ${quote(bytes.subarray(start, ends[chunk]))}`);
  }
  add(endTime, formatEnding(ending));
  return Buffer.from(`${lines.join('\n')}\n`);
}

export function formatEnding(ending: RecordedEnding): string {
  switch (ending.kind) {
    case 'end':
      return 'end';
    case 'error':
      return `error ${JSON.stringify(ending.error)}`;
    case 'exit':
      return `exit ${ending.code}`;
    case 'signal':
      return `signal ${ending.signal}`;
  }
}
