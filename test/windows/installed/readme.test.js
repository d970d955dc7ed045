import { test } from 'node:test';
import { readmeTests } from '../../examples/readme.js';

for (const [name, run] of readmeTests('node_modules/bytecatcher')) test(name, run);
