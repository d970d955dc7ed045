import { test } from 'vitest';
import { readmeTests } from './readme.js';

for (const [name, run] of readmeTests('.')) test(name, run);
