import { integer } from '../checks.js';
import { hasMethod } from '../sources/foreign.js';
import type { ResponseHead } from './contents.js';

interface HttpMessage {
  status?: unknown;
  statusCode?: unknown;
  headers?: Iterable<[string, string]> | Record<string, string | string[]>;
}

/** The status and the wanted headers of a `Response` or a `node:http` response. Other sources have none. */
export function headOf(source: unknown, names: readonly string[]): ResponseHead | undefined {
  const { status, statusCode, headers } = source as HttpMessage;
  if (typeof (status ?? statusCode) !== 'number' || !headers) return undefined;
  const wanted = new Set(['content-type', ...names.map((name) => name.toLowerCase())]);
  const all: [string, string | string[]][] = hasMethod(headers, Symbol.iterator)
    ? [...(headers as Iterable<[string, string]>)]
    : Object.entries(headers);
  return {
    status: integer(200, 599)(status ?? statusCode, "The response's status"),
    headers: all
      .filter(([name]) => wanted.has(name))
      .flatMap(([name, values]) => [values].flat().map((value): [string, string] => [name, value])),
  };
}

export function hasBody({ status }: ResponseHead): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}
