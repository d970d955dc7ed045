import { type Check, checkOptions, isBytes, misuse } from '../checks.js';
import { Backlog } from '../sources/backlog.js';
import { exitCode, signalName } from './checks.js';
import { ContentsBuilder, type OutputName, type RecordedContents, type RecordedEnding } from './contents.js';
import { type HeaderFields, hasBody, listHeaders, responseStatus } from './head.js';

/** The options of `Recording.of`. The first two make a response's recording, and the others a command's. */
export interface OfOptions {
  /** From 200 to 599. Default: 200. */
  status?: number | undefined;
  /** A `Headers`, pairs of name and value, or an object. All of them are kept. */
  headers?: HeaderFields | undefined;
  /** One chunk or several. They come after all of stdout. */
  stderr?: Uint8Array | string | readonly (Uint8Array | string)[] | undefined;
  /** Default: 0, unless `signal` is given. */
  exitCode?: number | null | undefined;
  /** The name of the signal that killed the command. It is no `AbortSignal`. */
  signal?: NodeJS.Signals | null | undefined;
}

const chunkList: Check<unknown[]> = (value, name) => {
  if (Array.isArray(value)) return value;
  throw new TypeError(misuse(name, 'an array of strings and bytes', value));
};

function orNull<T>(check: Check<T>): Check<T | undefined> {
  return (value, name) => (value === null ? undefined : check(value, name));
}

const CHECKS = {
  status: responseStatus,
  headers: (value: unknown, name: string): [string, string][] => {
    if (typeof value !== 'object' || value === null) throw new TypeError(misuse(name, 'an object', value));
    // `Headers` refuses a name or a value that no response could have.
    return [...new Headers(listHeaders(value as HeaderFields))];
  },
  stderr: (value: unknown, name: string) =>
    typeof value === 'string' || isBytes(value) ? [value] : chunkList(value, name),
  exitCode: orNull(exitCode),
  signal: orNull(signalName),
};

/** What `Recording.of` makes. */
export function contentsByHand(chunks: unknown, options: unknown): RecordedContents {
  const { status, headers, stderr, exitCode, signal } = checkOptions(options, CHECKS);
  const head = (status ?? headers) && { status: status ?? 200, headers: headers ?? [] };
  const isCommand = (stderr ?? exitCode ?? signal) !== undefined;
  if (head && isCommand) {
    throw new TypeError(
      'A response has status and headers, and a command has stderr, exitCode and signal. Give only one kind.',
    );
  }
  if (signal && exitCode !== undefined) {
    throw new TypeError('exitCode contradicts signal, as a command ends once. Leave one of them out.');
  }

  const builder = new ContentsBuilder();
  addAll(builder, 'stdout', chunkList(chunks, 'chunks'));
  addAll(builder, 'stderr', stderr ?? []);
  const exit: RecordedEnding = signal ? { kind: 'signal', signal } : { kind: 'exit', code: exitCode ?? 0 };
  const contents = builder.finish(isCommand ? exit : { kind: 'end' }, 0, head || undefined);
  if (head && !hasBody(head) && contents.stdout.bytes.length > 0) {
    throw new TypeError(`A response with status ${status} has no body. Pass no chunks, or another status.`);
  }
  return contents;
}

function addAll(builder: ContentsBuilder, output: OutputName, chunks: unknown[]): void {
  const backlog = new Backlog(output === 'stdout' ? 'Each of chunks' : 'Each of stderr');
  // A backlog joins small chunks once many are waiting, so it is emptied after each.
  const empty = (): void => {
    for (let chunk = backlog.take(); chunk; chunk = backlog.take()) builder.add(output, chunk, 0);
  };
  for (const chunk of chunks) {
    backlog.add(chunk);
    empty();
  }
  backlog.end();
  empty();
}
