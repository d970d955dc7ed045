// Serves a page that shows the tail of a job's log, and follows it. Any number of these can share one Redis, so a
// page goes on when its server is restarted, or a load balancer sends it to another. run.js publishes a job.
// Usage: npm install --no-save redis && node examples/log-viewer/server.js REDIS_URL_OR_SOCKET_PATH [PORT]
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { send } from 'bytecatcher/http';
import { connect } from './connect.js';

const [address, port = 8080] = process.argv.slice(2);
if (!address) throw new Error('Give the URL of a Redis, or the path of its socket.');
const streams = connect(address);

const file = (path, type, base = import.meta.url) => ({ type, body: readFileSync(new URL(path, base)) });
const files = new Map([
  ['/', file('index.html', 'text/html; charset=utf-8')],
  ['/page.js', file('page.js', 'text/javascript')],
  // A bundler finds this file by the `browser` condition. This page has an import map instead.
  ['/http.js', file('http-browser.js', 'text/javascript', import.meta.resolve('bytecatcher/http'))],
]);

async function handle(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
  const job = searchParams.get('job');
  if (pathname === '/log' && job) {
    return send(await streams.open(job), request, response, { contentType: 'text/plain; charset=utf-8' });
  }
  const found = files.get(pathname);
  if (found) response.writeHead(200, { 'content-type': found.type }).end(found.body);
  else response.writeHead(404).end();
}

const server = createServer((request, response) =>
  handle(request, response).catch((error) =>
    response.writeHead(error.code === 'ERR_NOT_FOUND' ? 404 : 503).end(),
  ),
);
server.listen(Number(port), '127.0.0.1', () =>
  console.log(`http://127.0.0.1:${server.address().port}/?job=JOB`),
);
