const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { resolve } = require('node:path');
const { isMainThread, parentPort, Worker, workerData } = require('node:worker_threads');

/** Uses every buffer. The worker runs the program named on the command line, in either module format. */
async function own({ Catcher, Ring, Fanout, Latest, WorkQueue, Handoff }) {
  const output = Catcher.from(spawn(process.execPath, ['--print', '"one\\ntwo"']));
  const ring = Ring.create({ capacity: 4 });
  const latest = Latest.create({ maxItemBytes: 64, codec: 'structured' });
  const queue = WorkQueue.create({ capacity: 1, maxItemBytes: 64 });
  const handles = {
    output: output.share(),
    ring: ring.share(),
    latest: latest.share(),
    queue: queue.share(),
  };
  const answered = once(new Worker(resolve(process.argv[2]), { workerData: handles }), 'message');

  const writers = [ring.writer(), latest.writer(), queue.producer()];
  await writers[0].write(Buffer.from('ring'));
  writers[1].publish('latest');
  await writers[2].push(Buffer.from('queue'));
  await Promise.all(writers.map((writer) => writer.end()));

  const here = [];
  for await (const line of output.cursor().lines()) here.push(line);

  const handoff = Handoff.create({ maxReceivers: 1, maxItemBytes: 64 });
  const received = handoff.receiver().receive();
  const sender = handoff.sender();
  sender.offer(Buffer.from('handoff'));
  sender.wakeAll();

  const fanout = new Fanout();
  const subscriber = fanout.subscribe();
  fanout.publish('fanout');

  const failed = Catcher.from(spawn(process.execPath, ['--eval', 'process.exit(3)']));
  const failure = await failed.load().catch((error) => error);
  const builds = [require('bytecatcher'), await import('bytecatcher')];
  const closed = queue.consumer();
  closed.close();
  const refusal = await closed.pop().catch((error) => error);

  return {
    here,
    there: (await answered)[0],
    handoff: String(await received),
    fanout: await subscriber.read(),
    exitCode: failure.exitCode,
    errorIsOneClass: builds.every((build) => refusal instanceof build.CatcherError),
  };
}

async function attach({ Catcher, Ring, Latest, WorkQueue }) {
  const output = Catcher.attach(workerData.output);
  const text = await output.cursor().text();
  const tail = output.cursor();
  tail.seekSync(-4, 'end');
  return {
    text,
    tail: String(tail.readExactlySync(4)),
    ring: String(await Ring.attach(workerData.ring).reader().peek(4)),
    latest: (await Latest.attach(workerData.latest).reader().next()).value,
    queue: String(WorkQueue.attach(workerData.queue).consumer().popSync()),
  };
}

exports.start = async (classes) => {
  if (isMainThread) console.log(JSON.stringify(await own(classes)));
  else parentPort.postMessage(await attach(classes));
};
