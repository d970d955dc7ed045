// One stream of events, three subscribers: one takes them singly, one in batches, and one gets stuck.
import { setImmediate } from 'node:timers/promises';
import { Fanout } from 'bytecatcher/fanout';

const requests = new Fanout({ capacity: 100, gracePeriod: 50 });

async function countFailures(subscriber) {
  let failures = 0;
  for await (const { status } of subscriber) if (status >= 500) failures++;
  return failures;
}

async function sumBytes(subscriber) {
  let total = 0;
  for (let batch = await subscriber.readMany(64); batch; batch = await subscriber.readMany(64)) {
    for (const { bytes } of batch) total += bytes;
  }
  return total;
}

const failures = countFailures(requests.subscribe());
const bytes = sumBytes(requests.subscribe());
const stuck = requests.subscribe();

for (let id = 1; id < 1000; id++) {
  requests.publish({ status: id % 100 === 0 ? 503 : 200, bytes: 512 });
  await setImmediate();
}

// This waits for every subscriber, but for the stuck one only until its grace period runs out.
await requests.publishAndWait({ status: 503, bytes: 512 });
requests.end();

console.log(`failures: ${await failures}`);
console.log(`bytes: ${await bytes}`);
await stuck.read().catch((error) => console.log(`stuck subscriber: ${error.code}`));
