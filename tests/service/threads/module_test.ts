import assert from "node:assert/strict";
import { getThreadId, TimeoutError, WorkerError } from "@weft/weft";
import { range, testService } from "../../support/mod.ts";
import { cells, failure, fixture, reaches } from "./support.ts";

const inline = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

Deno.test("asyncModule", async (t) => {
  await using service = testService({ workers: 1 });
  const work = service.asyncModule<typeof import("./fixtures/work.ts")>(fixture("work.ts"));

  await t.step("runs exports, which keep their module's state", async () => {
    assert.deepEqual(await Promise.all([work.add(1, 2), work.next(), work.next()]), [3, 1, 2]);
    assert.equal(await work.countDown(3), "done");
    assert.equal(await Promise.resolve(work), work);
  });

  await t.step("gives Weft's imports their meaning in a task", async () => {
    assert.equal(await work.callHome(), 0);
    assert.deepEqual(await work.fanOut(), [3, 4]);
    const flags = cells();
    const task = work.nap(flags);
    await reaches(flags, 0, 1);
    task.interrupt();
    await reaches(flags, 1, 1);
  });

  await t.step("applies its options to each call", async () => {
    const hasty = service.asyncModule(new URL(fixture("work.ts")), { timeout: 5 });
    await assert.rejects(hasty.nap(cells()).join(), TimeoutError);
  });

  await t.step("waits for a module that is in its top-level await", async () => {
    const url = inline("await new Promise((r) => setTimeout(r, 50)); export const id = (n) => n");
    const slow = service.asyncModule(url);
    assert.deepEqual(await Promise.all(range(3).map((n) => slow.id(n))), range(3));
  });

  await t.step("rejects with the cause if the import throws, and restarts nothing", async () => {
    const before = await service.async(() => getThreadId());
    const broken = service.asyncModule(inline("throw new RangeError('at import')"));
    for (const error of await Promise.all(range(20).map(() => failure(broken.any())))) {
      assert.ok(error instanceof WorkerError && error.cause instanceof RangeError);
      assert.match(error.message, /Cannot import .*: at import/);
    }
    assert.equal(await service.async(() => getThreadId()), before);
  });

  await t.step("names what is missing", async () => {
    await assert.rejects(work.VERSION().join(), /"VERSION".*no such function; it has add, /);
    await assert.rejects(service.asyncModule(fixture("none.ts")).f().join(), /import .*none\.ts/);
    assert.throws(() => service.asyncModule("./work.ts"), /url must be absolute.*meta\.resolve/);
  });
});
