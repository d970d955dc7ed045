// Serves a stream that is still growing, so that other processes and machines can join late and resume.
// Usage: node examples/http-range.js                                                a short demonstration
//        node examples/http-range.js [--host HOST] [--port PORT] -- COMMAND ARGS…   serves until stopped
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { Catcher } from 'bytecatcher';
import { download, send } from 'bytecatcher/http';

async function serve(catcher, { host = '127.0.0.1', port = 0 } = {}) {
  const server = createServer((request, response) => send(catcher, request, response));
  await once(server.listen(Number(port), host), 'listening');
  return server;
}

function urlOf(server) {
  const { address, family, port } = server.address();
  return `http://${family === 'IPv6' ? `[${address}]` : address}:${port}/`;
}

async function serveCommand([command, ...args], address) {
  const child = spawn(command, args, { stdio: ['inherit', 'pipe', 'inherit'] });
  const output = Catcher.from(child, { whenFull: 'spill' });
  try {
    console.log(`serving ${urlOf(await serve(output, address))}`);
    console.log(`complete at ${await output.load()} bytes`);
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
    // If it was listening that failed, this stops the command.
    output.abort(error);
  }
}

async function demonstrate() {
  const { catcher, writer } = Catcher.withWriter();
  const server = await serve(catcher);
  const url = urlOf(server);

  await writer.write('one ');
  const follower = download(url);
  const next = async () => Buffer.from((await follower.next()).value);
  console.log(`joined late:  ${await next()}`);

  await writer.write('two ');
  console.log(`followed:     ${await next()}`);

  server.closeAllConnections();
  await writer.write('three');
  console.log(`resumed:      ${await next()}`);

  await writer.end();
  console.log(`clean end:    ${(await follower.next()).done}`);

  for (const range of ['bytes=-5', 'bytes=99-']) {
    const response = await fetch(url, { headers: { range } });
    const body = (await response.text()).trim();
    console.log(
      `${`${range}:`.padEnd(13)} ${response.status} ${response.headers.get('content-range')} ${body}`,
    );
  }
  server.close();
}

const options = { host: { type: 'string' }, port: { type: 'string' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
if (positionals.length > 0) await serveCommand(positionals, values);
else await demonstrate();
