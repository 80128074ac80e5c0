import assert from "node:assert/strict";
import { RwLock, sleepFor } from "@weft/weft";
import { simulate } from "@weft/weft/testing";

Deno.test("readers share, and those behind a writer wait for it", () =>
  simulate(async (service) => {
    const [lock, began] = [new RwLock(), service.now()];
    const fibers = ["read", "read", "write", "read", "read", "write"].map((access) =>
      service.execute(async () => {
        using _held = await lock[access]();
        const at = service.now() - began;
        await sleepFor(10);
        return at;
      })
    );
    await sleepFor(1);
    assert.deepEqual([lock.tryRead(), lock.tryWrite()], [undefined, undefined]);
    assert.equal(service.dump().find(({ id }) => id === fibers[2].id).blockedBy, fibers[0].id);
    assert.deepEqual(await Promise.all(fibers), [0, 0, 10, 20, 20, 30]);
  }));

Deno.test("a writer that gives up lets in the readers behind it", async () => {
  const lock = new RwLock();
  using _first = lock.tryRead();
  const [writer, reader] = await Promise.allSettled([lock.write({ timeout: 1 }), lock.read()]);
  assert.deepEqual([writer.reason.name, reader.status], ["TimeoutError", "fulfilled"]);
});
