// What all three clients promise about waiting. Opening a request is no queue, so it has tests of
// its own; reading from a stream is one, and joins the table.
import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import {
  connectSse,
  FiberInterruptedError,
  httpRequest,
  httpRequestMultipart,
  sleepFor,
  TimeoutError,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../../support/guarantees.ts";
import { parked, range, testService, until } from "../../support/mod.ts";
import { answering, MULTIPART, peer, SSE, stalling } from "./peer.ts";

const STREAMS = {
  SseStream: {
    open: connectSse,
    type: SSE,
    item: (text) => `data: ${text}\n\n`,
    textOf: (event) => event.data,
  },
  MultipartStream: {
    open: httpRequestMultipart,
    type: MULTIPART,
    item: (text) => `--b\r\ncontent-length: ${text.length}\r\n\r\n${text}\r\n`,
    textOf: (part) => part.text(),
  },
};

for (const call of [httpRequest, httpRequestMultipart, connectSse]) {
  const { name } = call;

  Deno.test(`${name}: an interruption, abort or timeout frees the connection`, async () => {
    await using service = testService();
    await using server = peer();
    const controller = new AbortController();
    const { signal } = controller;
    const start = async () => {
      const count = server.requests.length;
      const fiber = service.execute(() => call(server.url, { signal }));
      await until(() => server.requests.length > count);
      return [fiber];
    };

    const [interrupted] = await start();
    assert.equal(service.dump()[0].waitingFor, name);
    interrupted.interrupt();
    await assert.rejects(interrupted.join(), FiberInterruptedError);
    await server.freed();
    assert.deepEqual(getEventListeners(signal, "abort"), []);

    const [aborted] = await start();
    controller.abort("why");
    await assert.rejects(aborted.join(), (why) => why === "why");
    await server.freed();

    for (const times of [() => ({ timeout: 20 }), () => ({ deadline: service.now() + 20 })]) {
      const began = performance.now();
      await assert.rejects(call(server.url, times()), TimeoutError);
      assert.ok(performance.now() - began >= 19.9, "the timer fired early");
      await server.freed();
    }
  });

  Deno.test(`${name}: a call that is refused sends nothing`, async () => {
    await using service = testService();
    await using server = answering("text/plain", "");
    const { url } = server;
    const fiber = service.execute(() => call(url));
    fiber.interrupt();
    await assert.rejects(fiber.join(), FiberInterruptedError);
    await assert.rejects(call(url, { signal: AbortSignal.abort("why") }), (why) => why === "why");
    await assert.rejects(call(url, { timeout: -1 }), TimeoutError);
    await assert.rejects(call(url, { timeout: NaN }), RangeError);
    await assert.rejects(call(url, 100), /options must be an object/);
    await assert.rejects(call("/path"), /url must be absolute/);
    await assert.rejects(call(url, { caCerts: "pem" }), /caCerts must be an array/);
    await assert.rejects(call(url, { caCerts: ["ca.pem"] }), /caCerts\[0\].*read the file/);
    for (const bad of [-1, NaN, 1.5, "10"]) {
      const limits = { responseBodyLimit: bad, partLimit: bad, eventLimit: bad };
      await assert.rejects(
        call(url, limits),
        /Limit must be an integer of at least 0, or Infinity/,
      );
    }
    await httpRequest(url);
    assert.equal(server.requests.length, 1);
  });

  Deno.test(`${name}: a refused connection rejects`, async () => {
    const server = peer();
    await server[Symbol.asyncDispose]();
    await assert.rejects(call(server.url), TypeError);
  });

  Deno.test(`${name}: the default timeout is 30 seconds`, async () => {
    await using server = peer();
    const waited = await simulate(async (service) => {
      const began = service.now();
      await assert.rejects(call(server.url), TimeoutError);
      return service.now() - began;
    });
    assert.equal(Math.round(waited), 30_000);
  });
}

for (const [name, { open, type, item, textOf }] of Object.entries(STREAMS)) {
  const make = async () => {
    const stack = new AsyncDisposableStack();
    const server = stack.use(stalling(type));
    const stream = stack.use(await open(server.url));
    const send = (data) => server.requests[0].write(data);
    return { server, stream, send, [Symbol.asyncDispose]: () => stack.disposeAsync() };
  };
  const next = ({ stream }, options) => stream.next(options);
  holdToGuarantees({
    [`${name}.next`]: row(make, next, ({ send }) => send(item("x")), { remote: true }),
  });

  Deno.test(`${name}: reads that give up in the middle of an item lose nothing`, async () => {
    await using service = testService();
    await using it = await make();
    const texts = range(8).map((n) => `item ${n}`);
    const received = [];
    const read = async () => {
      for await (const each of it.stream) received.push(textOf(each));
    };
    for (const piece of texts.map(item).join("").match(/[^]{1,7}/g)) {
      const fiber = service.execute(read);
      await parked(fiber);
      await it.send(piece);
      fiber.interrupt();
      await assert.rejects(fiber.join(), FiberInterruptedError);
    }
    await until(async () => {
      try {
        received.push(textOf((await it.stream.next({ timeout: 0 })).value));
      } catch (error) {
        assert.ok(error instanceof TimeoutError);
      }
      return received.length >= texts.length;
    });
    assert.deepEqual(received, texts);
  });

  Deno.test(`${name}: leaving the loop frees the connection`, async () => {
    await using server = stalling(type, item("a") + item("b"));
    const { signal } = new AbortController();
    const stream = await open(server.url, { signal });
    for await (const _ of stream) break;
    await server.freed();
    assert.deepEqual(await stream.next(), { done: true, value: undefined });
    assert.deepEqual(getEventListeners(signal, "abort"), []);
  });

  Deno.test(`${name}: disposal frees it unread, and in a cancelled fiber`, async () => {
    await using service = testService();
    await using server = stalling(type, item("a"));
    await (await open(server.url))[Symbol.asyncDispose]();
    await server.freed();
    let count = 0;
    const fiber = service.execute(async () => {
      await using stream = await open(server.url);
      for await (const _ of stream) count++;
    });
    await until(() => count === 1);
    fiber.cancel();
    await assert.rejects(fiber.join(), FiberInterruptedError);
    await server.freed();
  });

  Deno.test(`${name}: a stop frees a stream that its fiber did not declare`, async () => {
    await using service = testService();
    await using server = stalling(type, item("a"));
    let count = 0;
    service.execute(async () => {
      for await (const _ of await open(server.url)) count++;
    });
    await until(() => count === 1);
    service.stop();
    await server.freed();
  });

  Deno.test(`${name}: a stream that was handed on outlives the fiber that opened it`, async () => {
    await using service = testService();
    await using server = stalling(type, item("a") + item("b") + item("c"));
    const openAndRead = () => open(server.url).then((s) => s.next().then(() => s));
    await using returned = await service.execute(openAndRead);
    assert.equal(textOf((await returned.next()).value), "b");

    let shared;
    const fiber = service.execute(async () => {
      shared = await openAndRead();
      await sleepFor(Infinity);
    });
    await until(() => shared !== undefined);
    await using stream = shared;
    await stream.next();
    fiber.cancel();
    await fiber.wait();
    assert.equal(textOf((await stream.next()).value), "c");
  });

  Deno.test(`${name}: close() ends a waiting loop`, async () => {
    await using it = await make();
    const reading = Array.fromAsync(it.stream);
    it.stream.close();
    assert.deepEqual(await reading, []);
    await it.server.freed();
  });

  Deno.test(`${name}: the signal ends the whole stream`, async () => {
    await using server = stalling(type);
    const controller = new AbortController();
    const stream = await open(server.url, { signal: controller.signal });
    const reading = Array.fromAsync(stream);
    controller.abort("why");
    await assert.rejects(reading, (why) => why === "why");
    await assert.rejects(stream.next(), (why) => why === "why");
    await server.freed();
  });

  Deno.test(`${name}: a reader that pauses holds the server back`, async () => {
    await using it = await make();
    const data = item("x".repeat(1 << 16));
    let sent = 0;
    const sending = (async () => {
      for (; sent < 4096 && !it.server.requests[0].isClosed; sent++) await it.send(data);
    })();
    await it.stream.next();
    let polls = 0, last = -1;
    await until(() => (polls = sent === last ? polls + 1 : 0, last = sent, polls > 40));
    assert.ok(sent < 1024, `${sent} items of 64 KiB were taken`);
    it.stream.close();
    await sending;
  });
}
