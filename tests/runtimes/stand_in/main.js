// Runs one test file on Node or Bun.
import process from "node:process";
import { runTests } from "./test.js";

await import(process.argv[2]);
await runTests();
