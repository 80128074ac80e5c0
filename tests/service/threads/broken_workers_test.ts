// Workers that cannot be created, die as they start, or stop responding.
import assert from "node:assert/strict";
import { getThreadId, WorkerError } from "@weft/weft";
import { ROOT, runScript, testService } from "../../support/mod.ts";
import { cells, failure, reaches } from "./support.ts";

/** Leaves a timer on the worker that blocks it from when cell 0 is set until cell 1 is. */
const leaveTimer = (flags) => {
  setTimeout(() => (Atomics.store(flags, 0, 1), Atomics.wait(flags, 1, 0, 60_000)), 5);
  return getThreadId();
};
const release = (flags) => (Atomics.store(flags, 1, 1), Atomics.notify(flags, 1));

Deno.test("a worker that is stuck in a finished task's timer is replaced", async () => {
  await using service = testService({ workers: 1 });
  const flags = cells();
  try {
    const stuck = await service.async(leaveTimer, flags);
    await reaches(flags, 0, 1);
    const where = () => getThreadId();
    const threads = await Promise.all([service.async(where), service.async({ pin: "a" }, where)]);
    assert.ok(!threads.includes(stuck));
  } finally {
    release(flags);
  }
});

Deno.test("a task whose worker gets stuck before its job arrives fails, and never runs", async () => {
  await using service = testService({ workers: 1 });
  const flags = cells();
  try {
    service.async((flags) => {
      Atomics.store(flags, 2, 1);
      while (Atomics.load(flags, 2) === 1);
      let turns = 0;
      setInterval(() => {
        if (++turns !== 40) return;
        Atomics.store(flags, 0, 1);
        Atomics.wait(flags, 1, 0, 60_000);
      }, 1);
    }, flags);
    const next = failure(service.async((flags) => Atomics.store(flags, 3, 1), flags));
    await reaches(flags, 2, 1);
    // The worker claims the next task, and this thread is too busy to send the job in time.
    Atomics.store(flags, 2, 2);
    while (Atomics.load(flags, 0) === 0);
    const error = await next;
    assert.ok(error instanceof WorkerError);
    assert.match(error.message, /has not responded.*timer or listener/);
  } finally {
    release(flags);
  }
  service.stop();
  await service.run();
  assert.equal(flags[3], 0);
});

/** Runs a program in which each new thread runs the source that `boot()` gives, not Weft's. */
async function withWorkers(boot, program) {
  const { code, stdout, stderr } = await runScript(
    `import { Service, startThreads } from "@weft/weft";
    const encode = encodeURIComponent;
    let created = 0;
    globalThis.encodeURIComponent = () => (created++, encode((${boot})()));
    const service = new Service({ workers: 2 });
    const failures = async () => {
      const tasks = Array.from({ length: 50 }, (_, n) => service.async({ pin: n ? undefined : "a" }, () => 1));
      const results = await Promise.allSettled(tasks);
      return [...new Set(results.map(({ reason }) => String(reason)))].join();
    };
    ${program}`,
    ["--allow-read"],
  );
  assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  return stdout.trim().split("\n");
}

Deno.test("a worker that cannot be created fails the tasks, and not the process", async () => {
  const lines = await withWorkers(
    () => {
      throw new Error("no more threads");
    },
    `console.log(await failures());
    await startThreads(service, "data:text/javascript,").catch((error) => console.log(error.name));
    console.log(created < 10);`,
  );
  const failed = "WorkerError: Cannot start a thread: no more threads";
  assert.deepEqual(lines, [failed, "WorkerError", "true"]);
});

Deno.test("workers that die just after starting are not restarted without end", async () => {
  const lines = await withWorkers(
    () =>
      `import { parentPort } from "node:worker_threads";
      parentPort.postMessage({ type: "ready" });
      (globalThis.Deno ?? process).exit(5);`,
    "console.log(await failures()); console.log(created < 10);",
  );
  assert.deepEqual(lines, ["WorkerError: Cannot start a thread: it exited with code 5", "true"]);
});

Deno.test("at the limit on open files a task fails, and a later one runs", async () => {
  // Half a second after its start, Deno opens sockets to listen for signals, and panics if it
  // cannot. A listener makes it do so before the files are used up.
  const source = `import { closeSync, openSync } from "node:fs";
    import { Service } from "${ROOT}mod.ts";
    const service = new Service();
    process.on("SIGURG", () => {});
    const files = [];
    try {
      while (true) files.push(openSync(process.execPath));
    } catch {}
    await service.async(() => {}).catch((error) => console.log(String(error)));
    for (const file of files) closeSync(file);
    console.log(await service.async(() => "ran"));`;
  const args = ["-c", 'ulimit -n 128 && exec "$0" "$@"', Deno.execPath(), "eval", source];
  const { code, stdout } = await new Deno.Command("sh", { args }).output();
  assert.match(new TextDecoder().decode(stdout), /^WorkerError: .*open files.*ulimit -n\nran\n$/);
  assert.equal(code, 0);
});
