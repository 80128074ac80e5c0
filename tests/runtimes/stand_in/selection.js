// Which tests of a file run. `run.ts` says so in the environment, and reads the lines printed here.
import process from "node:process";
import { setTimeout } from "node:timers";

const { excluded = [], filter = "" } = JSON.parse(process.env.WEFT_SELECTION ?? "{}");
// A program that a test starts selects nothing.
delete process.env.WEFT_SELECTION;

/** Whether a test or a step is excluded. A step's name is "its test > its own name". */
export function isExcluded(name) {
  const match = excluded.find((start) => name.startsWith(start));
  if (match !== undefined) console.log(`excluded | ${match}`);
  return match !== undefined;
}

export const isSelected = (name) => name.includes(filter) && !isExcluded(name);

/** The arguments of `Deno.test` or `step`, in any of their forms, as one definition. */
export function definitionOf(...args) {
  const parts = args.map((arg) =>
    typeof arg === "string" ? { name: arg } : typeof arg === "function" ? { fn: arg } : arg
  );
  return Object.assign({}, ...parts);
}

/** It bounds a failure, and times nothing. */
export const TEST_LIMIT = 60_000;

/** Ends the process after `limit` ms, unless the result is disposed. It keeps nothing alive. */
export function failAfter(limit, what) {
  return setTimeout(() => {
    console.log(`FAILED: ${what}`, process.getActiveResourcesInfo?.());
    process.exit(1);
  }, limit).unref();
}
