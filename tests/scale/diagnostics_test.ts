import assert from "node:assert/strict";
import { FiberGroup, HttpServer, ManualResetEvent, Mutex, RwLock, Service } from "@weft/weft";
import { inspector } from "@weft/weft/inspect";
import { watchLoopDelay } from "../../service/_core/mod.ts";
import { openBrowser } from "../support/browser.ts";
import { readerOf } from "../support/diagnostics.ts";
import { range, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const COUNT = 100_000;

function watchedService() {
  const errors = [];
  const diagnostics = { stallAfter: Infinity };
  const service = new Service({ diagnostics, onError: (error) => errors.push(error) });
  return Object.assign(service, { errors });
}

const settled = (service) => until(() => service.stats().fibers.ready === 0, "all park", 120_000);

/** Prints how long `work` takes, and the longest that the event loop is held up meanwhile. */
async function timed(what, work) {
  let longest = 0;
  using _delays = watchLoopDelay((delay) => longest = Math.max(longest, delay));
  const began = performance.now();
  const result = await work();
  const took = performance.now() - began;
  console.log(`${what}: ${Math.round(took)} ms; longest loop delay ${Math.round(longest)} ms`);
  return result;
}

Deno.test("a cycle through 100,000 joins is reported once, and cut short", async () => {
  await using service = watchedService();
  const fibers = range(COUNT).map((n) => service.execute(() => fibers[(n + 1) % COUNT].wait()));
  await timed(
    "parking and finding the cycle",
    () => until(() => service.errors.length > 0, "a report", 120_000),
  );
  assert.equal(service.errors.length, 1);
  assert.match(service.errors[0].message, /^Deadlock: 100000 fibers[^]*\n {2}and 99950 more$/);
  const infos = await timed("dump()", () => service.dump());
  assert.match(infos.at(-1).stack, /diagnostics_test\.ts:\d+/);
});

Deno.test("50,000 writers behind 50,000 readers hide no cycle, and make none", async () => {
  await using service = watchedService();
  const [lock, event, group] = [new RwLock(), new ManualResetEvent(), new FiberGroup()];
  for (const _ of range(COUNT / 2)) service.execute(() => lock.read().then(() => event.wait()));
  service.execute({ name: "last reader" }, () => lock.read().then(() => group.joinAll()));
  for (const _ of range(COUNT / 2)) group.add(service.execute(() => lock.write()));
  await timed(
    "parking and finding the cycle",
    () => until(() => service.errors.length > 0, "a report", 120_000),
  );
  await settled(service);
  assert.equal(service.errors.length, 1);
  assert.match(service.errors[0].message, /^Deadlock: 2 fibers.*\n.*"last reader"/);
});

Deno.test("a cycle beside a foreign promise that never settles is reported in the end", async () => {
  await using service = watchedService();
  const mutex = new Mutex();
  service.execute(() =>
    mutex.lock().then(() => Promise.all([mutex.lock(), new Promise(() => {})]))
  );
  await until(() => service.errors.length > 0, "a report", 90_000);
  assert.ok(service.dump()[0].waitedFor >= 29_000);
});

Deno.test({ name: "the inspector at 100,000 fibers", ...await needs("chromium") }, async () => {
  await using service = watchedService();
  const mutex = new Mutex();
  const event = new ManualResetEvent();
  service.execute({ name: "holder" }, () => mutex.lock().then(() => event.wait()));
  for (const n of range(COUNT - 1)) service.execute({ name: `client ${n}` }, () => mutex.lock());
  await settled(service);
  const server = new HttpServer(service, { port: 0 }).mount("/weft", inspector(service));
  const url = new URL("/weft", await server.ready);
  for (const _ of range(3)) {
    const text = await timed("a snapshot", async () => (await fetch(`${url}?view=fibers`)).text());
    assert.ok(text.length < 1000);
  }

  await using page = await openBrowser(url);
  const { shows } = readerOf(page);
  await shows("#tree", /client #\s+99,999\s+Mutex.lock\s+blocked by holder/);
  await timed("selecting the holder", async () => {
    await page.evaluate(() => document.querySelector("#tree .row:last-child").click());
    await shows("#detail", /Blocks 99,999 fibers/);
  });
  await timed("a search", async () => {
    for (const key of "/client 77777") await page.press(key, 0, key);
    await shows("#summary", /^1 of 100,000/);
  });
  assert.ok(await page.evaluate(() => document.querySelectorAll("*").length) < 1000);
  assert.deepEqual(page.errors, []);
  // On a busy machine, so many fibers may need longer to end than the default timeout allows.
  service.stop({ timeout: 120_000 });
  await service.run();
  assert.deepEqual(service.errors, []);
});
