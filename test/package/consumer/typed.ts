// Only compiled, never run. Results are exported so that their inferred types must be nameable.
import { execFile, spawn } from 'node:child_process';
import { createReadStream, createWriteStream, readSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Worker } from 'node:worker_threads';
import { createGunzip, createGzip } from 'node:zlib';
import { Catcher, CatcherError, type CatcherHandle, type Emit, type TransformObject } from 'bytecatcher';
import { Fanout } from 'bytecatcher/fanout';
import { Latest } from 'bytecatcher/latest';
import * as queues from 'bytecatcher/queue';
import { checkChunking, Recording } from 'bytecatcher/replay';
import { Ring } from 'bytecatcher/ring';

export async function sources(url: string, request: IncomingMessage, signal?: AbortSignal) {
  const { body } = await fetch(url);
  if (!body) throw new Error('no body');
  // @ts-expect-error A string could be a path or the content.
  Catcher.from('text');
  // @ts-expect-error
  Catcher.from(body, { whenFull: 'block' });
  return [
    Catcher.from(spawn('git', ['log']), { signal }),
    Catcher.from(spawn('git', ['log'], { stdio: ['ignore', 'pipe', 'inherit'] })),
    Catcher.from(spawn('git', ['log']).stdout),
    Catcher.from(execFile('git', ['log'])),
    Catcher.from(body, { transform: new DecompressionStream('gzip') }),
    Catcher.from(new Blob(['text']).stream()),
    Catcher.from(Readable.toWeb(request)),
    Catcher.from(createReadStream('log.gz'), { transform: createGunzip() }),
    Catcher.from(process.stdin, { retain: 'unread', whenFull: 'wait' }),
    Catcher.from(['text', Buffer.alloc(1)]),
    Catcher.from((into) => readSync(0, into)),
    await Catcher.open(new URL(url), { follow: true }),
  ];
}

export async function consumers(catcher: Catcher, url: string): Promise<Response[]> {
  using cursor = catcher.cursor({ start: 'oldest' });
  await cursor.seek(-256, 'end');
  await pipeline(cursor.clone().toReadable(), createGzip(), createWriteStream('log.gz'));
  await pipeline(catcher, createWriteStream('log'));
  await crypto.subtle.digest('SHA-256', await cursor.peek(8));
  await fetch(url, { method: 'PUT', body: await catcher.readAt(0, 8) });
  for await (const line of cursor.lines({ encoding: 'utf-16le' })) line.trim();
  for await (const chunk of catcher) chunk.readUInt8(0);
  // @ts-expect-error The end is null.
  (await cursor.readChunk()).length;
  return [
    new Response(cursor.toWebStream()),
    new Response(cursor.toWebStream().pipeThrough(new CompressionStream('gzip'))),
    new Response(await cursor.bytes()),
  ];
}

class Counter implements TransformObject<number> {
  #count = 0;

  transform(chunk: Buffer, emit: Emit) {
    this.#count += chunk.length;
    return emit(chunk);
  }

  state() {
    return this.#count;
  }
}

export function states() {
  const counted: number = Catcher.from(process.stdin, { transform: new Counter() }).state();
  const { catcher, writer } = Catcher.withWriter({
    transform: { transform: (chunk, emit) => emit(chunk.toString('hex')), state: () => ({ lines: 1 }) },
  });
  using _writer = writer;
  // @ts-expect-error The state has the transform's type.
  catcher.state().words;
  const handle: CatcherHandle = catcher.share();
  new Worker('./worker.js', { workerData: handle });
  return { counted, lines: catcher.state().lines, attached: Catcher.attach<{ lines: number }>(handle) };
}

export function lost(error: unknown): number | undefined {
  return error instanceof CatcherError && error.code === 'ERR_OVERRUN' ? error.lost : undefined;
}

export async function buffers() {
  using ring = Ring.create({ capacity: 8 });
  using fanout = new Fanout<string>();
  using latest = Latest.create<{ done: number }>({ maxItemBytes: 64, codec: 'structured' });
  using queue = queues.WorkQueue.create({ capacity: 8, maxItemBytes: 64 });
  using handoff = queues.Handoff.create({ maxReceivers: 1, maxItemBytes: 64 });
  using consumer: queues.Consumer = queue.consumer();
  await queue.producer().push(new Uint8Array(1));
  for await (const item of consumer) item.readUInt8(0);
  for await (const item of fanout.subscribe()) item.trim();
  // @ts-expect-error A handle opens only its own kind of buffer.
  Ring.attach(queue.share());
  // @ts-expect-error
  latest.writer().publish({ done: 'all' });
  // @ts-expect-error It is only a type.
  queues.Consumer;
  return {
    done: latest.reader().current()?.value.done,
    handles: [
      ring.share(),
      latest.share(),
      queue.share(),
      handoff.share(),
      Catcher.from([]).share(),
    ] as const,
    writers: [ring.writer(), latest.writer(), queue.producer(), handoff.sender()] as const,
    readers: [
      ring.reader(),
      latest.reader(),
      queue.consumer(),
      handoff.receiver(),
      fanout.subscribe(),
    ] as const,
  };
}

const latestOptions: import('bytecatcher/latest').LatestOptions = { maxItemBytes: 64 };
Latest.create(latestOptions);
Latest.create<{ done: number }>({ ...latestOptions, codec: 'structured' });
Latest.create<{ done: number }>({ ...latestOptions, codec: 'structured', initial: { done: 0 } });
export const ownEmit: import('bytecatcher').Emit = async (_output: Uint8Array | string) => {};

export async function commands(input: Catcher) {
  const run = await Catcher.spawn('cat', { stdin: 'pipe', stderr: 'separate', killSignal: 'SIGINT' });
  run.child.stdin.end();
  const fed = await Catcher.spawn('cat', [], { input: input.cursor(), timeout: 1000 });
  // @ts-expect-error Only 'pipe' gives a stdin.
  fed.child.stdin.end();
  const anyRun: import('bytecatcher').Run = run;
  const { failure } = await anyRun.result({ tail: 100 });
  const exitCode: number | null | undefined = failure?.exitCode ?? run.output.failure?.exitCode;
  const asBefore: NodeJS.ErrnoException | undefined = run.output.failure;
  return [
    run,
    exitCode,
    asBefore,
    run.stderr.length,
    run.lines(),
    await run.waitFor(/a/),
    await run.stop(),
  ] as const;
}

export async function replay(url: string) {
  const recording = await Recording.use('a.rec', () => fetch(url), {
    redact: [process.env.KEY, /key/],
    signal: null,
  });
  const played: typeof fetch = async (_, init) => recording.play({ signal: init?.signal }).toResponse();
  const recorded: typeof fetch = Recording.fetch('folder', { fetch, name: (request) => request.text() });
  const build = await Recording.use('b.rec', () => Catcher.spawn('make', { stderr: 'separate' }));
  const run = build.play({ exit: 'SIGKILL' }).toRun({ stderr: 'separate', stdin: 'pipe' });
  run.child.stdin.end(await run.stderr.cursor().text());
  await Recording.record(run);
  await checkChunking(recording, (playback) => playback.toWebStream().pipeThrough(new TextDecoderStream()), {
    join: true,
  });
  for await (const chunk of recording.play()) new Blob([chunk]);
  const stream: ReadableStream<Uint8Array> = recording.play().toWebStream();
  const { status, exitCode, signal } = build;
  return [
    run,
    await (await played(url)).text(),
    await (await recorded(url)).text(),
    await new Response(recording.bytes()).text(),
    await new Response(stream).text(),
    Recording.of([], { status, headers: (await fetch(url)).headers }),
    Recording.of([], { exitCode, signal }),
  ] as const;
}
