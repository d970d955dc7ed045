// A child writes a gzipped log. It is unzipped once, and two cursors read its lines at their own pace.
import { spawn } from 'node:child_process';
import { createGunzip } from 'node:zlib';
import { Catcher } from 'bytecatcher';

const WRITE_LOG = `
  const gzip = require('node:zlib').createGzip();
  gzip.pipe(process.stdout);
  for (let id = 1; id <= 20000; id++) gzip.write((id % 5000 ? 'INFO' : 'ERROR') + ' request ' + id + '\\r\\n');
  gzip.end();
`;

const log = Catcher.from(spawn(process.execPath, ['-e', WRITE_LOG]), { transform: createGunzip() });

async function countLines(cursor) {
  let count = 0;
  for await (const _ of cursor.lines()) count++;
  return count;
}

// Leaving the loop closes this cursor. The other one reads on.
async function firstError(cursor) {
  for await (const line of cursor.lines()) if (line.startsWith('ERROR')) return line;
}

try {
  const [count, error] = await Promise.all([countLines(log.cursor()), firstError(log.cursor())]);
  console.log(`lines: ${count}`);
  console.log(`first error: ${error}`);
} finally {
  log.close();
}
