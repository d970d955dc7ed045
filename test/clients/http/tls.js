import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from './programs.js';

/** Writes the files `key` and `cert` for 127.0.0.1, and gives their contents. */
export function makeCertificate(folder) {
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key';
  const command = `req -x509 ${key} -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1`;
  execFileSync(findProgram('openssl'), command.split(' '), { cwd: folder, stdio: 'ignore' });
  return { key: readFileSync(join(folder, 'key')), cert: readFileSync(join(folder, 'cert')) };
}

/** Node's own fetch, with one more trusted certificate. */
export function fetchTrusting(ca, allowH2) {
  // Node does not export the class of its dispatcher. Any use of fetch's classes makes the global one.
  new Headers();
  const [{ constructor: Agent }] = [2, 1].flatMap(
    (n) => globalThis[Symbol.for(`undici.globalDispatcher.${n}`)] ?? [],
  );
  // One for each request: Node 20's keeps a request over HTTP/2 waiting until the one before it has ended.
  return (url, init) => fetch(url, { ...init, dispatcher: new Agent({ allowH2, connect: { ca } }) });
}
