import { testCases } from './cases.js';
import { runProgram } from './program.js';
import { describePolicy, POLICIES } from './sample.js';

for (const shares of [false, true]) {
  const where = shares ? 'shared' : 'local';
  for (const policy of POLICIES) {
    testCases(`${describePolicy(policy)}, ${where}`, 40, (trial) => runProgram(trial, policy, shares));
  }
  testCases(`a file that is read in place, ${where}`, 8, (trial) =>
    runProgram(trial, { inPlace: true, follow: trial.random.chance(0.7) }, shares),
  );
}
