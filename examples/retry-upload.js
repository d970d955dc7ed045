// Uploads a command's output to a flaky server on loopback. The command runs once, however many tries it takes.
// Usage: node examples/retry-upload.js [COMMAND ARGS…]
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout } from 'node:timers/promises';
import { Catcher } from 'bytecatcher';

const MAX_ATTEMPTS = 5;
const BUILT_IN = [
  process.execPath,
  '-e',
  'for (let i = 0; i < 300; i++) console.log("row,".repeat(2500) + i)',
];

async function upload(url, body) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await put(url, body.cursor().toReadable());
    } catch (error) {
      // No retry can mend a source that has failed, and `load` throws its error.
      if (body.ended) await body.load();
      if (attempt === MAX_ATTEMPTS || error.status < 500) throw error;
      console.log(`attempt ${attempt}: ${error.status ? error.message : 'connection lost'}`);
      await setTimeout(10 * 2 ** attempt);
    }
  }
}

// If either side fails, `pipeline` destroys the other: the cursor closes, or the server sees a broken request.
async function put(url, stream) {
  const request = http.request(url, { method: 'PUT', agent: false });
  const [[response]] = await Promise.all([once(request, 'response'), pipeline(stream, request)]);
  const answer = await text(response);
  const status = response.statusCode;
  if (status >= 300) throw Object.assign(new Error(`status ${status}`), { status });
  return answer;
}

// It hangs up on the first request, refuses the second, and accepts the third.
function createFlakyServer() {
  let requests = 0;
  return http.createServer((request, response) => {
    const number = ++requests;
    if (number === 1) return request.socket.destroy();
    const hash = createHash('sha256');
    request.on('data', (chunk) => hash.update(chunk));
    request.on('end', () => response.writeHead(number === 2 ? 503 : 200).end(hash.digest('hex')));
  });
}

const server = createFlakyServer().listen(0, '127.0.0.1');
await once(server, 'listening');

const [command, ...args] = process.argv.length > 2 ? process.argv.slice(2) : BUILT_IN;
const child = spawn(command, args, { stdio: ['inherit', 'pipe', 'pipe'] });
const body = Catcher.from(child, { whenFull: 'spill', maxBytes: 1024 * 1024 });
try {
  const receipt = await upload(`http://127.0.0.1:${server.address().port}/`, body);
  console.log(`uploaded ${body.length} bytes, sha256 ${receipt}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  body.close();
  server.close();
}
