// Each `send` gives a stream to every worker, and resolves once all have checked it.
import { once } from 'node:events';
import { ByteCheck, checkFor, checkReads } from '../workloads/bytes.js';
import { crewFor } from '../workloads/crew.js';
import { batches, teeInto } from '../workloads/sources.js';
import { BlockingRingbuf, ringbufName } from './ringbuf.js';

const crew = crewFor(import.meta.url);

/** At most `window` bytes are on their way to a worker, which acknowledges each message. */
export const messages = ({ batch, window }) => ({
  name: 'postMessage',
  role: 'peer',
  crew,
  async send(stream, workers, round) {
    const links = workers.map((worker) => {
      const { port1, port2 } = new MessageChannel();
      const link = {
        port: port1,
        credit: window / batch,
        done: worker.run(readMessages, { port: port2, round }, [port2]),
      };
      port1.on('message', () => link.credit++);
      return link;
    });
    for await (const bytes of batches(stream, batch)) {
      for (const link of links) {
        if (link.credit < 1) await once(link.port, 'message');
        link.credit--;
        // Copying and transferring is twice as fast as cloning.
        const copy = Buffer.allocUnsafeSlow(bytes.length);
        copy.set(bytes);
        link.port.postMessage(copy, [copy.buffer]);
      }
    }
    for (const { port } of links) port.close();
    return Promise.all(links.map(({ done }) => done));
  },
});

export async function readMessages({ port, round }) {
  const check = checkFor(round);
  port.on('message', (bytes) => {
    check.take(bytes);
    port.postMessage(0);
  });
  await once(port, 'close');
  return check.finish();
}

export const webStreams = ({ batch }) => ({
  name: 'transferred web streams',
  role: 'peer',
  crew,
  async send(stream, workers, round) {
    const branches = teeInto(ReadableStream.from(batches(stream, batch)), workers.length);
    await Promise.all(
      branches.map((branch, i) => workers[i].run(readWebStream, { branch, round }, [branch])),
    );
  },
});

export async function readWebStream({ branch, round }) {
  const check = new ByteCheck(round);
  for await (const bytes of branch) check.take(bytes);
  check.finish();
}

/** It has a single consumer, so each worker gets a ring of its own. */
export const ringbufs = (settings) => ({
  name: ringbufName(settings),
  role: 'peer',
  crew,
  async send(stream, workers, round) {
    const handles = workers.map(() => BlockingRingbuf.allocate(settings, round.size));
    const done = workers.map((worker, i) => worker.run(readRingbuf, { handle: handles[i], round }));
    const rings = handles.map((handle) => new BlockingRingbuf(handle));
    stream.on('data', (chunk) => {
      for (const ring of rings) ring.writeSync(chunk);
    });
    await Promise.all(done);
  },
});

export function readRingbuf({ handle, round }) {
  checkReads(new BlockingRingbuf(handle), round);
}
