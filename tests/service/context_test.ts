import assert from "node:assert/strict";
import { runScript } from "../support/mod.ts";

const PROGRAM = `
  const { AsyncLocalStorage } = await import("node:async_hooks");
  const { Service, sleepFor, thisFiber } = await import("@weft/weft");
  const [service, trace] = [new Service(), new AsyncLocalStorage()];
  const body = async () => {
    await sleepFor(1);
    const nested = await trace.run("nested", () => sleepFor(1).then(() => thisFiber.current.name));
    return [trace.getStore() ?? "none", nested].join();
  };
  const fibers = [
    trace.run("first", () => service.execute({ name: "a" }, body)),
    service.execute({ name: "b" }, body),
    trace.run("second", () => service.execute({ name: "c" }, body)),
  ];
  console.log(...await Promise.all(fibers), thisFiber.id);
`;

const PRELUDES = {
  "as it is": "",
  "without its internals":
    'Object.defineProperty(globalThis, "Deno", { value: { ...Deno, internal: undefined } });',
};

for (const [runtime, prelude] of Object.entries(PRELUDES)) {
  Deno.test(`a fiber has its creator's AsyncLocalStorage values, on Deno ${runtime}`, async () => {
    const { stdout, stderr } = await runScript(prelude + PROGRAM);
    assert.equal(stdout + stderr, "first,a none,b second,c undefined\n");
  });
}
