import assert from "node:assert/strict";
import { getThreadId, ThreadChannel } from "@weft/weft";
import { delay, heapUsed, range, runScript, testService } from "../support/mod.ts";
import { meet, relay, runMixedTasks } from "../service/threads/support.ts";

const secondsSince = (start) => ((performance.now() - start) / 1000).toFixed(1);

Deno.test("10,000 tasks of all kinds each settle once, and the pool keeps its size", async () => {
  await using service = testService({ workers: 4 });
  const start = performance.now();
  const kinds = await runMixedTasks(service, 10_000, 50);
  console.log(`${JSON.stringify(kinds)} in ${secondsSince(start)} s`);
  assert.equal(new Set(await meet(service, 4)).size, 4);
});

Deno.test("a million values pass between four threads, each exactly once", async () => {
  await using service = testService({ workers: 4 });
  const start = performance.now();
  const taken = await relay(service, new ThreadChannel(1024), 1_000_000);
  console.log(`The consumers took ${taken.join(" and ")} in ${secondsSince(start)} s`);
});

Deno.test("tasks and their callbacks leave nothing on the heap", async () => {
  await using service = testService({ workers: 2 });
  const round = async () => {
    await Promise.all(range(50_000).map((n) => service.async((n) => n, n)));
    await Promise.all(range(5_000).map((n) => service.async((get) => get(), () => n)));
    return await heapUsed();
  };
  const before = await round();
  await round();
  const growth = await round() - before;
  console.log(`110,000 tasks grew the heap by ${growth} bytes`);
  assert.ok(growth < 1_000_000);
});

Deno.test("idle workers go, unless run() is pending or they have pins", async () => {
  await using unused = testService({ workers: 1 });
  await using running = testService({ workers: 1 });
  await using pinned = testService({ workers: 1 });
  const where = () =>
    Promise.all(
      [[unused], [running], [pinned, "a"]].map(([service, pin]) =>
        service.async({ pin }, () => getThreadId())
      ),
    );
  const before = await where();
  running.execute(delay, 13_000);
  await running.run();
  const after = await where();
  assert.deepEqual(after.map((thread, n) => thread === before[n]), [false, true, true]);
});

Deno.test("a thread that keeps crashing is given up", async () => {
  const source = `
    import { Service, startThreads } from "@weft/weft";
    const service = new Service({ onError: (error) => console.log(error.message) });
    const url = "data:text/javascript,export default () => { setTimeout(Deno.exit) }";
    await startThreads(service, url, { count: 1 });`;
  const { code, stdout } = await runScript(source, ["--allow-read"]);
  assert.equal(code, 0);
  const delays = range(8).map((n) => `${50 * 2 ** n} ms`);
  assert.deepEqual(stdout.match(/\d+ ms|given up/g), [...delays, "given up"]);
});
