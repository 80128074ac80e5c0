// Long tasks give way between steps, and resume on whichever thread is free. A pinned one stays.
//
//   deno run --allow-read examples/migration.ts
import { continueWith, getThreadId, Service, sleepFor } from "@weft/weft";

await using service = new Service({ workers: 2 });

/** One step of a task. All that the next step needs is in the arguments of `continueWith`. */
async function step(left: number, route: number[]) {
  await sleepFor(5 + Math.random() * 10); // Stands for a share of the work.
  route.push(getThreadId());
  return left > 1 ? continueWith(left - 1, route) : route;
}

// Workers start on demand. Two new pins take both, so that the tasks below have a choice.
await Promise.all(["left", "right"].map((pin) => service.async({ pin }, () => {})));

const tasks = [
  ...["a", "b", "c", "d"].map((name) => service.async({ name }, step, 8, [])),
  service.async({ name: "pinned", pin: "left" }, step, 8, []),
];
for (const task of tasks) console.log(`${task.name} ran on threads ${(await task).join(" ")}`);
