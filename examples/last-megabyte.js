// Keeps only the last megabyte of a noisy child, and says how much was dropped.
import { Catcher } from 'bytecatcher';

const NOISE = 'for (let i = 1; i <= 500; i++) console.log(("step " + i + "\\n").repeat(4000) + "done " + i)';

const options = { whenFull: 'drop-oldest', maxBytes: 1024 * 1024 };
const { output } = await Catcher.spawn(process.execPath, ['-e', NOISE], options);
const total = await output.load();
const kept = await output.cursor({ start: 'oldest' }).text();

console.log(`wrote ${total} bytes, kept ${kept.length}, dropped ${output.oldest}`);
console.log(`last line: ${kept.trimEnd().split('\n').at(-1)}`);
