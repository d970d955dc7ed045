import { isUtf8 } from 'node:buffer';
import { CatcherError, describe } from '../../errors.js';
import { SIGNAL_NAME } from '../checks.js';
import {
  ContentsBuilder,
  type RecordedContents,
  type RecordedEnding,
  type ResponseHead,
} from '../contents.js';
import { hasBody } from '../head.js';
import { storedError } from '../stored-error.js';
import { SIGNATURE, VERSION } from './format.js';
import { unquote } from './quote.js';

const LF = 0x0a;
const CR = 0x0d;
const ENDINGS = 'end, error, exit or signal';

/** Reads what `format` wrote, or a person did. Any mistake is an `ERR_STORAGE` that starts with `path:line:`. */
export function parse(file: Buffer, path: string): RecordedContents {
  const parser = new RecordingParser();
  let number = 0;
  let lastRead = 1;
  try {
    for (const bytes of linesOf(file)) {
      number++;
      // `trim` takes a byte-order mark for a space.
      const line = decode(bytes).trim();
      if (line === '') continue;
      lastRead = number;
      parser.read(line);
    }
    number = lastRead;
    return parser.finish();
  } catch (cause) {
    throw new CatcherError('ERR_STORAGE', `${path}:${number}: ${(cause as Error).message}`);
  }
}

function* linesOf(file: Buffer): Generator<Buffer> {
  for (let start = 0; start < file.length; ) {
    let end = start;
    while (end < file.length && file[end] !== LF && file[end] !== CR) end++;
    yield file.subarray(start, end);
    start = end + (file[end] === CR && file[end + 1] === LF ? 2 : 1);
  }
}

function decode(line: Buffer): string {
  if (isUtf8(line)) return line.toString();
  throw new SyntaxError('The line is not UTF-8. Save the file as UTF-8, and write any other byte as \\xff.');
}

/** Takes the lines in turn: the signature, a response's head, the chunks, the ending. */
class RecordingParser {
  private readonly builder = new ContentsBuilder();
  private section: 'signature' | 'head' | 'chunks' = 'signature';
  private head: ResponseHead | undefined;
  private ending: RecordedEnding | undefined;
  private time = 0;

  read(line: string): void {
    if (this.section === 'signature') {
      checkSignature(line);
      this.section = 'head';
      return;
    }
    if (line.startsWith('#')) return;
    if (this.ending) throw new SyntaxError('The stream has already ended. Move this line up, or delete it.');
    const [word, rest] = firstWord(line);
    if (word === 'status' || word === 'header') this.readHead(word, rest);
    else this.readEvent(word, rest);
  }

  finish(): RecordedContents {
    if (this.section === 'signature')
      throw new SyntaxError('The file is empty. Delete it, and record again.');
    if (this.ending) return this.builder.finish(this.ending, this.time, this.head);
    throw new SyntaxError(
      `The file stops here with no ending (${ENDINGS}), so it may have been cut short. ` +
        'Record it again, or add the line: +0ms end',
    );
  }

  private readHead(word: 'status' | 'header', rest: string): void {
    if (this.section !== 'head') throw new SyntaxError(`Move the ${word} above the chunks.`);
    if (word === 'status') {
      if (this.head) throw new SyntaxError('There is already a status. Keep one.');
      this.head = { status: Number(expect(/^[2-5]\d\d$/, 'a status from 200 to 599', rest)), headers: [] };
      return;
    }
    if (!this.head) throw new SyntaxError('A header needs a status above it, such as: status 200');
    const [name, value] = firstWord(rest);
    this.head.headers.push([
      expect(/^[\w!#$%&'*+.^`|~-]+$/, "a header's name, with no colon", name),
      expect(/^[^\0\r\n]*$/, "a header's value on one line", unquote(value).toString('latin1')),
    ]);
  }

  private readEvent(delay: string, event: string): void {
    this.section = 'chunks';
    expect(/^\+\d{1,10}ms$/, 'the whole milliseconds since the line before, such as +20ms', delay);
    this.time += Number.parseInt(delay, 10);
    const [word, rest] = firstWord(event);
    const isChunk = word === 'data' || word === 'stdout';
    if (isChunk && this.head && !hasBody(this.head))
      throw new SyntaxError(`A response with status ${this.head.status} has no body. Change the status.`);
    if (isChunk) this.builder.add('stdout', parseChunk(rest), this.time);
    else if (word === 'stderr') this.builder.add('stderr', parseChunk(rest), this.time);
    else this.ending = parseEnding(word, rest);
  }
}

function checkSignature(line: string): void {
  const version = line.startsWith(`${SIGNATURE} `) ? line.slice(SIGNATURE.length + 1) : '';
  if (version === `${VERSION}`) return;
  if (/^\d{1,9}$/.test(version) && Number(version) > VERSION) {
    throw new SyntaxError(
      `The recording is of version ${version}, and this release reads up to ${VERSION}. Upgrade bytecatcher.`,
    );
  }
  throw new SyntaxError(
    `A recording starts with '${SIGNATURE} ${VERSION}', but this file with ${describe(line)}. ` +
      'For a file of raw bytes, use Recording.record(createReadStream(path)).',
  );
}

function parseChunk(text: string): Buffer {
  const bytes = unquote(text);
  if (bytes.length === 0) throw new SyntaxError('A chunk cannot be empty. Delete the line.');
  return bytes;
}

function parseEnding(word: string, rest: string): RecordedEnding {
  switch (word) {
    case 'end':
      expect(/^$/, 'nothing after end', rest);
      return { kind: 'end' };
    case 'error':
      return { kind: 'error', error: storedError(parseJson(rest), 'error') };
    case 'exit':
      return { kind: 'exit', code: Number(expect(/^\d{1,10}$/, 'an exit code', rest)) };
    case 'signal':
      return { kind: 'signal', signal: expect(SIGNAL_NAME, 'a signal such as SIGTERM', rest) };
    default:
      throw unexpected(`data, stdout, stderr, ${ENDINGS}`, word);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw unexpected('JSON such as {"message":"reset","code":"ECONNRESET"}', text);
  }
}

function firstWord(text: string): [word: string, rest: string] {
  const end = text.search(/\s/);
  return end < 0 ? [text, ''] : [text.slice(0, end), text.slice(end).trimStart()];
}

function expect<Text extends string>(pattern: RegExp, what: string, text: string): Text {
  if (!pattern.test(text)) throw unexpected(what, text);
  return text as Text;
}

function unexpected(what: string, text: string): SyntaxError {
  return new SyntaxError(`Expected ${what}, but found ${text === '' ? 'nothing' : describe(text)}.`);
}
