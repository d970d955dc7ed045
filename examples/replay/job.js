// The command that is recorded. It writes its events in pieces, as a real one may.
import { setTimeout } from 'node:timers/promises';

process.stdout.write('{"type":"start","job":"café"}\n{"type":"log",');
await setTimeout(40);
process.stdout.write('"text":"2 € → 300 円"}\n');
process.stderr.write('almost done\n');
await setTimeout(25);
process.stdout.write('{"type":"end","mood":"🎉"}\n');
