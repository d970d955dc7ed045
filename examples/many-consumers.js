// Runs one command, and gives its output to four consumers at the same time.
// Usage: npm start -- COMMAND ARGS…
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { promisify } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { createGzip } from 'node:zlib';
import { Catcher } from 'bytecatcher';

const TAIL_BYTES = 200;
const BUILT_IN = [process.execPath, '-e', 'for (let i = 1; i <= 100000; i++) console.log("line", i)'];

// A borrowed chunk is read in place, and is good only until the next is asked for.
const workerJobs = {
  async sha256(cursor) {
    const hash = createHash('sha256');
    for await (const chunk of cursor.borrowChunks()) hash.update(chunk);
    return hash.digest('hex');
  },
  async gzipSize(cursor) {
    let size = 0;
    const gzip = createGzip().on('data', (compressed) => {
      size += compressed.length;
    });
    const write = promisify(gzip.write).bind(gzip);
    for await (const chunk of cursor.borrowChunks()) await write(chunk);
    await finished(gzip.end());
    return size;
  },
};

async function inWorker(job, output) {
  const worker = new Worker(new URL(import.meta.url), { workerData: { job, handle: output.share() } });
  const [result] = await once(worker, 'message');
  return result;
}

// The output may not be text, so bytes that do not decode are let through.
async function countLines(output) {
  let count = 0;
  for await (const _line of output.cursor().lines({ fatal: false, maxLineBytes: Infinity })) count++;
  return count;
}

async function tail(output) {
  const length = await output.load({ onProgress: showProgress });
  const cursor = output.cursor();
  await cursor.seek(-Math.min(length, TAIL_BYTES), 'end');
  const lines = (await cursor.text({ fatal: false })).trimEnd().split(/\r?\n/);
  return lines.slice(-3).map((line) => line.replace(/[^\P{Cc}\t]/gu, '·'));
}

let shownAt = 0;
function showProgress(length) {
  if (!process.stderr.isTTY || Date.now() - shownAt < 100) return;
  shownAt = Date.now();
  process.stderr.write(`\r${length.toLocaleString('en')} bytes so far`);
}

async function main([command, ...args]) {
  const run = await Catcher.spawn(command, args, {
    stdin: 'inherit',
    whenFull: 'spill',
    maxBytes: 256 * 1024 * 1024,
  });
  const { output } = run;
  const consumers = [
    tail(output),
    inWorker('sha256', output),
    inWorker('gzipSize', output),
    countLines(output),
  ];
  await Promise.allSettled(consumers);
  run.close();
  if (shownAt > 0) process.stderr.write('\r\x1b[K');

  const [lastLines, sha256, gzipSize, lines] = await Promise.all(consumers);
  console.log(`bytes:   ${output.length}`);
  console.log(`sha256:  ${sha256}`);
  console.log(`gzip:    ${gzipSize} bytes`);
  console.log(`lines:   ${lines}`);
  console.log(`tail:    ${lastLines.join('\n         ')}`);
}

function report(error) {
  console.error(error.message);
  if (error.exitCode) console.error(`exit code: ${error.exitCode}`);
  if (error.stderr) console.error(`stderr:\n${error.stderr.trimEnd()}`);
  process.exitCode = error.exitCode || 1;
}

if (isMainThread) {
  await main(process.argv.length > 2 ? process.argv.slice(2) : BUILT_IN).catch(report);
} else {
  parentPort.postMessage(await workerJobs[workerData.job](Catcher.attach(workerData.handle).cursor()));
}
