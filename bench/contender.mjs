// contender.mjs <module> <export> <contender> <size> <unit> [argument ...]
//
// One contender in a process of its own, so that none inherits another's heap or compiled code.
// `module[export][contender](size, ...arguments)` sets it up and returns the function to time. That
// gives a checksum for one operation, or `{ cost, work }` if it measures itself.
import process from "node:process";
import { answer, cpuTime } from "./answer.mjs";

const [module, table, contender, size, unit, ...args] = process.argv.slice(2);
const run = await (await import(`./work/${module}`))[table][contender](Number(size), ...args);
const clock = unit === "CPU time" ? cpuTime : () => performance.now() * 1e6;

await answer(async () => {
  const began = clock();
  const result = await run();
  const cost = (clock() - began) / Number(size);
  // Let the collector finish, so that it does not run in the next contender's time.
  await new Promise((resolve) => setTimeout(resolve, 30));
  return typeof result === "object" ? result : { cost, work: String(result) };
});
