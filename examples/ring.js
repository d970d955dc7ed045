// One signal, two analyses in worker threads. The main thread synthesises samples in place, and tags each
// change of volume. One worker measures the peak of each tagged part; the other runs a filter with history.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { Ring } from 'bytecatcher/ring';

const BLOCK = 480;
const TAPS = 4;

const samplesOf = (bytes) => new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);

function peaks(ring) {
  const reader = ring.reader();
  const parts = [];
  for (let window = reader.peekSync(BLOCK); window; window = reader.peekSync(BLOCK)) {
    const samples = samplesOf(window);
    for (const tag of reader.tags(reader.position, reader.position + samples.length)) {
      parts.push({ ...tag, peak: 0 });
    }
    parts.at(-1).peak = Math.max(parts.at(-1).peak, ...samples);
    reader.consume(samples.length);
  }
  return parts.map(({ value, position, peak }) => `${value} from ${position}: peak ${peak}`).join('\n');
}

function smooth(ring) {
  const reader = ring.reader({ history: TAPS - 1 });
  let peak = 0;
  for (let window = reader.peekSync(1000); window; window = reader.peekSync(1000)) {
    const samples = samplesOf(window);
    for (let end = TAPS; end <= samples.length; end++) {
      const sum = samples.subarray(end - TAPS, end).reduce((a, b) => a + b);
      peak = Math.max(peak, sum / TAPS);
    }
    reader.consume(samples.length - (TAPS - 1));
  }
  return `smoothed ${reader.position} samples: peak ${peak.toFixed(2)}`;
}

if (isMainThread) {
  const ring = Ring.create({ capacity: 4800, itemSize: 4 });
  const reports = ['peaks', 'smooth'].map((analysis) => {
    const worker = new Worker(new URL(import.meta.url), { workerData: { analysis, handle: ring.share() } });
    return once(worker, 'message');
  });

  const writer = ring.writer();
  for (const [name, volume] of Object.entries({ quiet: 0.25, loud: 1 })) {
    writer.tag(writer.position, 'part', name);
    for (let block = 0; block < 100; block++) {
      const samples = samplesOf(await writer.reserve(BLOCK));
      for (let i = 0; i < BLOCK; i++) samples[i] = volume * Math.sin((i * Math.PI) / 4);
      writer.commit(BLOCK);
    }
  }
  await writer.end();

  for (const [report] of await Promise.all(reports)) console.log(report);
} else {
  const analyse = { peaks, smooth }[workerData.analysis];
  parentPort.postMessage(analyse(Ring.attach(workerData.handle)));
}
