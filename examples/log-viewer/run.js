// Runs a command, and publishes its output for server.js.
// Usage: node examples/log-viewer/run.js REDIS_URL_OR_SOCKET_PATH JOB COMMAND [ARGUMENT…]
import { Catcher } from 'bytecatcher';
import { connect } from './connect.js';

const [address, job, command, ...args] = process.argv.slice(2);
if (!command) throw new Error('Give a Redis, a name for the job, and a command.');

const streams = connect(address);
const run = await Catcher.spawn(command, args, { stdin: 'inherit', stderr: 'merge', whenFull: 'spill' });
try {
  await streams.publish(job, run.output);
} finally {
  run.output.close();
  await streams.close();
}
