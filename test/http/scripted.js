import net from 'node:net';
import { download } from 'bytecatcher/http';
import { collect } from '../support/bytes.js';
import { listen } from './support.js';

/** A raw response. The server hangs up after one that is not complete. */
export const raw = (status, headers, body = '') => {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const head = Buffer.from(`HTTP/1.1 ${status} X\r\n${lines.join('')}\r\n`);
  const complete = headers['content-length'] === body.length || `${body}`.endsWith('0\r\n\r\n');
  return { bytes: Buffer.concat([head, Buffer.from(body)]), complete };
};
export const A = { etag: '"a"' };
export const CHUNKED = { 'transfer-encoding': 'chunked' };
export const whole = (body, headers = A, length = body.length) =>
  raw(200, { ...headers, 'content-length': length }, body);
export const part = (range, body, headers = A, length = body.length) =>
  raw(206, { ...headers, 'content-range': `bytes ${range}`, 'content-length': length }, body);
export const bare = (status, headers) => raw(status, { ...headers, 'content-length': 0 });
export const chunks = (body, last = '0\r\n\r\n') => `${body.length.toString(16)}\r\n${body}\r\n${last}`;

/** Downloads from a server that gives `responses` in turn. It cuts one off only once its bytes are through. */
export async function against(responses, options) {
  const ranges = [];
  let hangUp = () => {};
  const answer = (socket) => {
    socket.on('error', () => {});
    socket.on('data', (request) => {
      const { bytes, complete } = responses[ranges.length];
      ranges.push(/^range: bytes=(.*)/im.exec(request)?.[1] ?? 'none');
      socket.write(bytes);
      hangUp = () => complete || socket.end();
    });
  };
  const { url } = await listen(answer, net.createServer);
  const fetch = async (...request) => {
    const response = await globalThis.fetch(...request);
    hangUp();
    return response;
  };
  const { bytes, error } = await collect(download(`${url}log?token=secret`, { fetch, ...options }));
  return { text: `${bytes}`, error, ranges };
}
