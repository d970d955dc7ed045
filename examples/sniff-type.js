// Tells a stream's type from its first bytes, and then still reads all of it. It looks inside gzip too.
// Usage: node examples/sniff-type.js [-]      With '-' it reads stdin, and otherwise some samples.
import { createGunzip, gzipSync } from 'node:zlib';
import { Catcher } from 'bytecatcher';

const SIGNATURES = [
  { type: 'png', offset: 0, magic: '\x89PNG\r\n\x1a\n' },
  { type: 'pdf', offset: 0, magic: '%PDF-' },
  { type: 'zip', offset: 0, magic: 'PK\x03\x04' },
  { type: 'gzip', offset: 0, magic: '\x1f\x8b' },
  { type: 'tar', offset: 257, magic: 'ustar' },
];
const HEAD_BYTES = Math.max(...SIGNATURES.map(({ offset, magic }) => offset + magic.length));

// `peek` gathers the bytes from however many chunks, and leaves the cursor where it is.
async function sniff(cursor) {
  const head = (await cursor.peek(HEAD_BYTES)).toString('latin1');
  return SIGNATURES.find(({ offset, magic }) => head.startsWith(magic, offset))?.type ?? 'unknown';
}

async function describe(source, transform) {
  const catcher = Catcher.from(source, { transform, retain: 'unread', whenFull: 'wait' });
  try {
    const cursor = catcher.cursor();
    const type = await sniff(cursor);
    // A cursor is a source like any other. One level is enough: a gzip file can be made to contain itself.
    if (type === 'gzip' && !transform) return `gzip of ${await describe(cursor, createGunzip())}`;
    let length = 0;
    for await (const chunk of cursor) length += chunk.length;
    return `${type}, ${length} bytes`;
  } finally {
    catcher.close();
  }
}

async function* byteByByte(bytes) {
  for (const byte of bytes) yield Uint8Array.of(byte);
}

if (process.argv[2] === '-') {
  console.log(await describe(process.stdin));
} else {
  const tar = Buffer.alloc(1024);
  tar.write('ustar', 257);
  for (const sample of [Buffer.from('%PDF-1.7\n'), tar, gzipSync(tar), Buffer.from('hi')]) {
    console.log(await describe(byteByByte(sample)));
  }
}
