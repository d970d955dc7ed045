// This example is itself a test file.
import '../../examples/replay/parser.test.js';
