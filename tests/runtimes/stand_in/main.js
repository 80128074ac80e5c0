// Runs one test file on Node or Bun.
import process from "node:process";
import { runTests } from "./runner.js";

await import(process.argv[2]);
await runTests();
