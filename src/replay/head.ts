import { integer } from '../checks.js';
import { hasMethod } from '../sources/foreign.js';
import type { ResponseHead } from './contents.js';

/** A `Headers`, pairs of name and value, or an object such as `node:http` has. */
export type HeaderFields =
  | Headers
  | Iterable<readonly [string, string]>
  | Readonly<Record<string, string | readonly string[] | undefined>>;

interface HttpMessage {
  status?: unknown;
  statusCode?: unknown;
  headers?: HeaderFields;
}

/**
 * The header by which a recording says that its bytes are still compressed, as `node:http` gives them.
 * `content-encoding` cannot say that: `fetch` decodes the body and leaves that header as it was.
 */
export const STILL_ENCODED = 'bytecatcher-encoding';

export const responseStatus = integer(200, 599);

/** The status and the wanted headers of a `Response` or a `node:http` response. Other sources have none. */
export function headOf(source: unknown, names: readonly string[]): ResponseHead | undefined {
  const { status, statusCode, headers } = source as HttpMessage;
  if (typeof (status ?? statusCode) !== 'number' || !headers) return undefined;
  const wanted = new Set(['content-type', ...names.map((name) => name.toLowerCase())]);
  const kept = listHeaders(headers).filter(([name]) => wanted.has(name));
  const encoding = contentEncodingOf(source);
  if (encoding && status === undefined) kept.push([STILL_ENCODED, encoding]);
  return { status: responseStatus(status ?? statusCode, "The response's status"), headers: kept };
}

export function contentEncodingOf(source: unknown): string | undefined {
  const { headers } = source as HttpMessage;
  return headers ? headerOf(listHeaders(headers), 'content-encoding') : undefined;
}

export function listHeaders(headers: HeaderFields): ResponseHead['headers'] {
  const all = hasMethod(headers, Symbol.iterator)
    ? [...(headers as Iterable<[string, string]>)]
    : Object.entries(headers);
  return all.flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, string] => [name, value]),
  );
}

export function headerOf(headers: ResponseHead['headers'] | undefined, wanted: string): string | undefined {
  return headers?.find(([name]) => name === wanted)?.[1];
}

/** The head that goes with the decoded body. */
export function decodedHead({ status, headers }: ResponseHead): ResponseHead {
  return { status, headers: headers.filter(([name]) => name !== STILL_ENCODED) };
}

export function hasBody({ status }: ResponseHead): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}
