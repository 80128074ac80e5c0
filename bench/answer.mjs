// The child's end of `process.ts`. It is plain JavaScript, because Node runs it too.
import process from "node:process";
import { createInterface } from "node:readline";

/** Answers each line of input with a line of JSON, and exits when the input ends. */
export async function answer(reply) {
  for await (const question of createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await reply(question)));
  }
  process.exit(0);
}

/** The CPU time of all this process's threads so far, in nanoseconds. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) * 1e3;
}
