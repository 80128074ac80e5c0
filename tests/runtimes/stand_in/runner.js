// `Deno.test` for Node and Bun. It installs no handler for errors and never calls `exit` after a
// success, so an unhandled failure ends the file, and a leaked timer or socket is noticed.
import process from "node:process";
import { inspect } from "node:util";
import { definitionOf, failAfter, isExcluded, isSelected, TEST_LIMIT } from "./selection.js";

/** It bounds a failure, and times nothing. */
const EXIT_LIMIT = 10_000;

const tests = [];

export function test(...args) {
  const definition = definitionOf(...args);
  if (isSelected(definition.name)) tests.push(definition);
}

async function passes({ name, fn }, path = name) {
  let stepsPassed = true;
  async function step(...args) {
    const definition = definitionOf(...args);
    const inner = `${path} > ${definition.name}`;
    const passed = isExcluded(inner) || await passes(definition, inner);
    stepsPassed &&= passed;
    return passed;
  }
  try {
    await fn({ name, step });
    return stepsPassed;
  } catch (error) {
    console.log(`FAILED: ${path}\n${inspect(error, { depth: 4 })}\n`);
    return false;
  }
}

/** Runs the registered tests in order, and ends with the line that Deno ends with. */
export async function runTests() {
  const counts = { passed: 0, failed: 0, ignored: 0 };
  let running;
  process.on("exit", () => running && console.log(`FAILED: the process ended in "${running}"`));
  for (const definition of tests) {
    running = definition.name;
    const timer = failAfter(TEST_LIMIT, `"${running}" did not end`);
    counts[definition.ignore ? "ignored" : await passes(definition) ? "passed" : "failed"]++;
    timer[Symbol.dispose]();
  }
  running = undefined;
  const totals = Object.entries(counts).map(([word, count]) => `${count} ${word}`);
  console.log([counts.failed > 0 ? "FAILED" : "ok", ...totals].join(" | "));
  if (counts.failed > 0) process.exit(1);
  failAfter(EXIT_LIMIT, "the tests have ended, but something keeps the process alive");
}
