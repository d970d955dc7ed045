import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { Recording } from 'bytecatcher/replay';
import { onTestFinished } from 'vitest';

/** A folder that lasts for one test. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'replay-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function fileOf(content) {
  const path = join(scratch(), 'test.rec');
  writeFileSync(path, content);
  return path;
}

/** The recording of a file with these lines below the first. */
export function written(...lines) {
  return Recording.load(fileOf(['bytecatcher recording 1', ...lines].join('\n')));
}

/** Each chunk as a string with one character for each byte, and the error that ended them, if any. */
export async function drain(stream) {
  const chunks = [];
  try {
    for await (const chunk of stream) chunks.push(Buffer.from(chunk).toString('latin1'));
    return { chunks };
  } catch (error) {
    return { chunks, error };
  }
}

/** All that a child does, in order, once it has closed. */
export function eventsOf(child) {
  const events = [];
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => events.push(`${name} ${chunk}`));
  child.on('spawn', () => events.push('spawn'));
  child.on('error', (error) => events.push(`error ${error.code}`));
  child.on('exit', (code, signal) => events.push(`exit ${code} ${signal}`));
  return new Promise((resolve) =>
    child.on('close', (code, signal) => resolve([...events, `close ${code} ${signal}`])),
  );
}

/** A loopback server that lasts for one test. Gives its origin. */
export async function serve(handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** The text of the recording's file, without the times. */
export async function fileText(recording) {
  const path = join(scratch(), 'saved.rec');
  await recording.save(path);
  return readFileSync(path, 'utf8').replace(/^\+\d+ms /gm, '');
}

/** A stream that looks like a response of `node:http`, and has exactly these chunks. */
export function messageOf(chunks, headers) {
  return Object.assign(Readable.from(chunks), { statusCode: 200, headers });
}
