// A server treats the body of a request as its own: it discards it after the reply, and hangs up when it is
// destroyed. There is no public way to prevent either, so this uses the fields that Node's `pipeline` does.

import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import type { Socket } from 'node:net';
import { hasMethod } from '../foreign.js';

type Http1Request = IncomingMessage & { _consuming?: boolean; _dumped?: boolean };
export type ServerRequest = Http1Request | Http2ServerRequest;

export function isServerRequest(stream: object): stream is ServerRequest {
  return typeof (stream as Http1Request).method === 'string' && 'httpVersionMajor' in stream;
}

export function checkServerRequest(request: ServerRequest): void {
  if (!(request as Http1Request)._dumped) return;
  const { headers } = request;
  if (!headers['transfer-encoding'] && !Number(headers['content-length'])) return;
  throw new TypeError(
    "The request's body is gone, as the server discards it after the reply. Pass the request before replying.",
  );
}

/** Stops the server from discarding the body once it has replied. */
export function keepBody(request: ServerRequest): void {
  request.read(0);
  if (!('_consuming' in request)) return;
  // The read is not enough if the whole body has arrived.
  request._consuming = true;
  if (!request.complete && hasMethod(request.socket, 'once')) failOnHangUp(request);
}

/** Destroys the request, and has the rest of its body discarded, so that the reply and later requests get through. */
export function cancelBody(request: ServerRequest): void {
  if ('stream' in request && request.httpVersionMajor === 2) {
    request.destroy();
    request.stream.removeAllListeners('data').resume();
    return;
  }
  const { socket } = request;
  Object.assign(request, { socket: null, _dumped: true });
  request.destroy();
  Object.assign(request, { socket });
  socket?.resume();
}

/** Only the latest request of a connection can be incomplete. */
const latest = new WeakMap<Socket, Http1Request>();

/** Once it has replied, a server no longer tells the request that its client has gone. */
function failOnHangUp(request: Http1Request): void {
  const { socket } = request;
  if (!latest.has(socket)) socket.once('close', onHangUp);
  latest.set(socket, request);
}

function onHangUp(this: Socket): void {
  const request = latest.get(this);
  if (request?.complete === false)
    request.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
}
