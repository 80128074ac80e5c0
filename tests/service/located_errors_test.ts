// An error that is made away from its caller still says where the call was.
import assert from "node:assert/strict";
import {
  connectSse,
  connectWebSocket,
  httpRequest,
  httpRequestMultipart,
  scope,
  Semaphore,
  sleepFor,
  withTimeout,
} from "@weft/weft";
import process from "node:process";
import { testService } from "../support/mod.ts";

async function placeOrder(call) {
  await call();
}

/** The error of a call that `placeOrder` makes in a fiber named "checkout". */
async function errorOf(service, call) {
  const fiber = service.execute({ name: "checkout" }, placeOrder, call);
  const error = await fiber.then(() => assert.fail("it succeeded"), (error) => error);
  assert.match(error.stack, /at async placeOrder/);
  assert.match(error.stack, /in fiber "checkout"/);
  return error;
}

Deno.test("a timeout has the caller's frames and the fiber's name", async () => {
  await using service = testService();
  const acquire = (options) => new Semaphore(0).acquire(options);
  const error = await errorOf(service, () => acquire({ timeout: 1 }));
  assert.equal(error.message, "Semaphore.acquire timed out");
  await errorOf(service, () => acquire({ timeout: 0 }));
  await errorOf(service, () => withTimeout(1, acquire));
  await errorOf(service, () => withTimeout(0, acquire));
  await errorOf(service, () => scope(() => acquire(), { timeout: 1 }));
});

Deno.test("a request's error has its method and URL, and no credentials", async () => {
  await using service = testService();
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const closed = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  closed.close();
  for (const [{ addr }, timeout] of [[silent, 20], [closed, 20_000]]) {
    const url = `http://ann:hunter2@127.0.0.1:${addr.port}/orders?token=hunter2`;
    for (const client of [httpRequest, httpRequestMultipart, connectSse]) {
      const { stack } = await errorOf(service, () => client(url, { method: "post", timeout }));
      assert.ok(stack.includes(`for POST http://127.0.0.1:${addr.port}/orders\n`), stack);
      assert.doesNotMatch(stack, /hunter2/);
    }
    const socketUrl = `ws://127.0.0.1:${addr.port}/orders?token=hunter2`;
    const { stack } = await errorOf(service, () => connectWebSocket(socketUrl, { timeout }));
    assert.ok(stack.includes(`ws://127.0.0.1:${addr.port}/orders`), stack);
    assert.doesNotMatch(stack, /hunter2/);
  }
});

Deno.test("a task's error leads from the worker to the code that awaits the task", async () => {
  await using service = testService({ workers: 1 });
  const parse = () => JSON.parse("{");
  const { stack } = await errorOf(service, () => service.async(parse));
  assert.match(stack, /at JSON.parse[^]*for task "parse"[^]*placeOrder/);
  await errorOf(service, () => service.async({ timeout: 1 }, () => sleepFor(600_000)));
  await errorOf(service, () => scope((group) => group.add(service.async(parse))));
  await errorOf(service, () => service.async(() => process.exit(1)));
});
