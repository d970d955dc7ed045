// Takes the secrets out of a finished recording. All of it is in memory by then, so no cut can hide one.

import { ContentsBuilder, chunksOf, endsInFailure, type RecordedContents } from '../contents.js';
import { decompress } from '../decompress.js';
import { decodedHead, headerOf, STILL_ENCODED } from '../head.js';
import { tooMuchToRecord } from './options.js';
import type { Secrets } from './secrets.js';

/** The first bytes of the formats that can be told by them. */
const SIGNATURES = { gzip: '1f8b08', zstd: '28b52ffd' };

/** @param contentEncoding The response's header, whether or not it is kept. */
export async function redact(
  recorded: RecordedContents,
  secrets: Secrets,
  contentEncoding: string | undefined,
  maxBytes: number,
): Promise<RecordedContents> {
  // `fetch` leaves a body compressed if it does not know the format, and so does a `Response` made by hand.
  const encoding =
    headerOf(recorded.head?.headers, STILL_ENCODED) ?? (contentEncoding ? formatOf(recorded) : undefined);
  const contents = encoding ? await decoded(recorded, encoding, maxBytes) : recorded;
  await checkNoneInside(contents, secrets, maxBytes);

  const { stdout, stderr, head } = contents;
  const mayBeCut = endsInFailure(contents);
  return {
    ...contents,
    stdout: { ...stdout, bytes: secrets.hideInBytes(stdout.bytes, mayBeCut) },
    stderr: { ...stderr, bytes: secrets.hideInBytes(stderr.bytes, mayBeCut) },
    head: head && {
      ...head,
      headers: head.headers.map(([name, value]) => [name, secrets.hideInHeader(value)]),
    },
  };
}

function formatOf({ stdout }: RecordedContents): string | undefined {
  const start = stdout.bytes.toString('hex', 0, 4);
  return Object.entries(SIGNATURES).find(([, signature]) => start.startsWith(signature))?.[0];
}

/** The same recording with its body decoded. Bytes come at the time of the chunk that they were in. */
async function decoded(
  contents: RecordedContents,
  encoding: string,
  maxBytes: number,
): Promise<RecordedContents> {
  let time = 0;
  function* body(): Generator<Buffer> {
    for (const chunk of chunksOf(contents)) {
      time = chunk.time;
      if (chunk.output === 'stdout') yield chunk.bytes;
    }
  }
  const chunks = decompress(body(), encoding);
  if (!chunks) throw cannotSearch(encoding, 'which this runtime cannot decode');
  const builder = new ContentsBuilder();
  let size = 0;
  try {
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > maxBytes) break;
      builder.add('stdout', chunk, time);
    }
  } catch (error) {
    throw cannotSearch(encoding, `and does not decode (${(error as Error).message})`);
  }
  if (size > maxBytes) throw tooMuchToRecord(maxBytes);
  return builder.finish(contents.ending, contents.endTime, contents.head && decodedHead(contents.head));
}

/** An archive or a `.gz` file has to be played as it came, so a secret in it cannot be replaced. */
async function checkNoneInside(
  contents: RecordedContents,
  secrets: Secrets,
  maxBytes: number,
): Promise<void> {
  const format = formatOf(contents);
  if (!format) return;
  const { bytes } = (await decoded(contents, format, maxBytes)).stdout;
  if (secrets.areIn(bytes)) throw cannotSearch(format, 'and holds a secret');
}

function cannotSearch(encoding: string, why: string): TypeError {
  return new TypeError(
    `The stream cannot be redacted: it is compressed as ${encoding}, ${why}. Record it uncompressed.`,
  );
}
