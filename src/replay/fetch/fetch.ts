import { join } from 'node:path';
import { callback, checkOptions } from '../../checks.js';
import { onAbort } from '../../threads/abort.js';
import { signalOrNull } from '../checks.js';
import { loadFixture, recordFixture, USE_CHECKS, type UseOptions } from '../fixture.js';
import { createPlayback } from '../playback/playback.js';
import { Secrets } from '../record/secrets.js';
import { fetchWhileRecording } from './live.js';
import { defaultName, describeRequest, toFileName } from './names.js';

/** The options of `Recording.fetch`. */
export interface FetchOptions extends Omit<UseOptions, 'drainTimeout'> {
  /**
   * Says which requests are the same, in place of their method, path, query and body: for bodies with a time or a
   * random id in them. It may read the body. Requests with one name are still told apart by their order.
   *
   * @example
   * { name: async (request) => (await request.json()).method }
   */
  name?: ((request: Request) => string | PromiseLike<string>) | undefined;
  /** What sends a request that is being recorded. Default: the global `fetch`, as it is at this call. */
  fetch?: ((input: string | URL | Request, init?: RequestInit) => Promise<Response>) | undefined;
}

type RecordingFetch = NonNullable<FetchOptions['fetch']>;

const { drainTimeout: _, ...RESPONSE_CHECKS } = USE_CHECKS;
const CHECKS = {
  ...RESPONSE_CHECKS,
  name: callback<FetchOptions['name']>(),
  fetch: callback<RecordingFetch>(),
};

export function createFetch(folder: string, given: FetchOptions | undefined): RecordingFetch {
  // Taken now, or `globalThis.fetch = Recording.fetch(folder)` would call itself.
  const { fetch = globalThis.fetch, name, ...options } = checkOptions(given, CHECKS);
  const secrets = new Secrets(options.redact);
  const taken = new Set<string>();

  /** The first file for `stem` that no earlier request has had. */
  function takeFile(stem: string): string {
    let file = join(folder, `${stem}.rec`);
    for (let count = 2; taken.has(file); count++) file = join(folder, `${stem}.${count}.rec`);
    taken.add(file);
    return file;
  }

  return async (input, init) => {
    const isRequest = typeof input === 'object' && 'clone' in input;
    const signal = signalOrNull(
      init?.signal === undefined ? (isRequest ? input.signal : null) : init.signal,
      'signal',
    );
    signal?.throwIfAborted();
    const request = new Request(isRequest ? input.clone() : input, { ...init, signal: null });
    // These never leave the process. SDKs fetch one to learn what their `fetch` can do.
    if (/^(data|blob):/.test(request.url)) return fetch(input, init);
    const body = request.body && (await unlessAborted(request.blob(), signal));
    const stem = name
      ? toFileName(await name(new Request(request, body ? { body } : {})), secrets)
      : await defaultName(request, body, secrets);

    const file = takeFile(stem);
    try {
      const saved = await loadFixture(file, options, describeRequest(request, secrets));
      signal?.throwIfAborted();
      if (saved) return answerTo(request, createPlayback(saved, { signal }).toResponse());
    } catch (error) {
      taken.delete(file);
      throw error;
    }
    // A stream has been read by now. Any other body can be sent as it was given.
    const wasStream = Symbol.asyncIterator in Object(init?.body);
    const send = (): Promise<Response> => fetch(input, wasStream ? { ...init, body } : init);
    return fetchWhileRecording(send, signal, (open) =>
      recordFixture(file, open, options).catch((error) => {
        // A client that tries again must get this file, or the replay would find the first of its files missing.
        taken.delete(file);
        throw error;
      }),
    );
  };
}

/** Gives a played response what a real one takes from its request. */
function answerTo({ method, url }: Request, played: Response): Response {
  if (method === 'HEAD') played.body?.cancel();
  const response = method === 'HEAD' ? new Response(null, played) : played;
  return Object.defineProperty(response, 'url', { value: url.replace(/#.*/, '') });
}

function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).finally(onAbort(signal, () => reject(signal.reason)));
  });
}
