// What reaches a task, and what comes back.
import assert from "node:assert/strict";
import {
  continueWith,
  getThreadId,
  sleepFor,
  thisFiber,
  TimeoutError,
  transfer,
  WorkerError,
} from "@weft/weft";
import { testService } from "../../support/mod.ts";
import { failure } from "./support.ts";

Deno.test("a task's function", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("runs on another thread, as a named fiber", async () => {
    const task = service.async({ name: "job" }, () => [getThreadId(), thisFiber.current.name]);
    const [thread, name] = await task;
    assert.deepEqual([getThreadId(), thread > 0, name, task.name], [0, true, "job", "job"]);
  });

  await t.step("may have any form", async () => {
    class Holder {
      static #hidden(n) {
        return n + 1;
      }
      static hidden = Holder.#hidden;
    }
    // deno-fmt-ignore
    const methods = {
      plain(n) { return n + 1; },
      async waiting(n) { return await n + 1; },
      "odd name"(n) { return n + 1; },
      [Symbol.iterator](n) { return n + 1; },
    };
    function declared(n) {
      return n > 1 ? declared(n - 1) + 1 : 2;
    }
    const forms = Reflect.ownKeys(methods).map((key) => methods[key]);
    for (const fn of [(n) => n + 1, declared, Holder.hidden, new Function("n", "return n + 1")]) {
      forms.push(fn);
    }
    for (const fn of forms) assert.equal(await service.async(fn, 3), 4, String(fn));
  });

  await t.step("can import, and use the globals", async () => {
    const join = async () => (await import("node:path")).basename(new URL("a:/b/c").pathname);
    assert.equal(await service.async(join), "c");
  });

  await t.step("is refused if it is native or bound", async () => {
    for (const fn of [Math.sqrt, ((n) => n).bind(null)]) {
      const expected = { name: "WorkerError", message: /native or bound.*asyncModule/ };
      await assert.rejects(service.async(fn, 4).join(), expected);
    }
  });

  await t.step("is told which outer variable it used", async () => {
    let [outer, name] = [1, 2];
    const fns = [() => outer, async () => (await sleepFor(0), outer = 2), () => name++];
    for (const [index, fn] of fns.entries()) {
      const error = await failure(service.async(fn));
      assert.ok(error instanceof WorkerError);
      assert.match(error.message, index < 2 ? /"outer".*argument.*asyncModule/ : /"name"/);
    }
    const own = service.async(
      (text) => Promise.reject(new ReferenceError(text)),
      "x is not defined",
    );
    await assert.rejects(own.join(), ReferenceError);
  });

  await t.step("and options are checked", async () => {
    assert.throws(() => service.async("work"), /fn must be a function, received "work"/);
    assert.throws(() => service.async({}), /fn must be a function/);
    assert.throws(() => service.async({ priority: NaN }, () => {}), RangeError);
    assert.throws(() => service.async({ pin: 1 }, () => {}), /pin must be a string/);
    await assert.rejects(service.async({ timeout: NaN }, () => {}).join(), RangeError);
  });
});

Deno.test("a task's arguments and result", async (t) => {
  await using service = testService({ workers: 1 });
  const echo = (value) => service.async((value) => value, value);

  await t.step("are cloned exactly", async () => {
    const values = [undefined, null, -0, NaN, 1n, "", "\ud800é", [, 1], { a: undefined }];
    values.push(new Date(1), new Map([[{}, new Set([1])]]), new Float64Array([0.5]));
    // Around the size of a slot in shared memory, and far beyond it.
    for (let length = 960; length < 1020; length++) values.push("é".repeat(length));
    values.push("x".repeat(200_000), Array(5_000).fill({ n: 1 }));
    assert.deepEqual(await Promise.all(values.map(echo)), values);
    const cycle = { error: new Error("inside") };
    const copy = await echo(Object.assign(cycle, { cycle }));
    assert.ok(copy.cycle === copy && copy.error.message === "inside");
  });

  await t.step("are taken at the call", async () => {
    const [plain, bytes] = [{ n: 1 }, new Uint8Array([1])];
    const tasks = [echo(plain), echo(bytes)];
    plain.n = bytes[0] = 2;
    assert.deepEqual(await Promise.all(tasks), [{ n: 1 }, new Uint8Array([1])]);
    assert.equal(bytes.length, 1);
  });

  await t.step("move if they are marked, at any depth", async () => {
    const bytes = new Uint8Array([1, 2, 3]);
    const task = service.async(({ bytes }) => {
      globalThis.kept = bytes;
      return [transfer(bytes.reverse())];
    }, { bytes: transfer(bytes) });
    assert.equal(bytes.length, 0);
    assert.deepEqual(await task, [new Uint8Array([3, 2, 1])]);
    assert.equal(await service.async(() => globalThis.kept.length), 0);
    assert.throws(() => transfer([1]), /must be an ArrayBuffer or a view/);
  });

  await t.step("fail their task alone if they cannot be cloned", async () => {
    const tasks = [
      echo({ nested: () => {} }),
      echo(Symbol()),
      echo([new URL("a:b")]),
      service.async(() => new Response()),
      service.async(() => Promise.reject(() => {})),
      service.async(() => continueWith(() => {})),
      service.async(() => Object.defineProperty({}, "a", { enumerable: true, get: () => null.a })),
    ];
    const expected = { name: "WorkerError", message: /must be cloneable/ };
    await Promise.all(tasks.map((task) => assert.rejects(task.join(), expected)));
    assert.equal(await echo(1), 1);
  });
});

Deno.test("a task's error", async (t) => {
  await using service = testService({ workers: 1 });

  await t.step("keeps its name, message, stack, cause and fields", async () => {
    const error = await failure(service.async(function parseIt() {
      class ParseError extends SyntaxError {
        name = "ParseError";
        at = { line: 3n };
      }
      const cause = Object.assign(new (globalThis.Deno?.errors.NotFound ?? URIError)("gone"), {
        code: "ENOENT",
      });
      throw new ParseError("bad", { cause });
    }));
    const Cause = globalThis.Deno?.errors.NotFound ?? URIError;
    assert.ok(error instanceof SyntaxError && error.cause instanceof Cause);
    assert.deepEqual([error.message, { ...error }], ["bad", {
      name: "ParseError",
      at: { line: 3n },
    }]);
    assert.deepEqual([error.cause.message, error.cause.code], ["gone", "ENOENT"]);
    assert.match(error.stack, /at parseIt/);
  });

  await t.step("survives fields that are cyclic or cannot be cloned", async () => {
    const error = await failure(service.async(() => {
      const error = new AggregateError([new TypeError("a")], "all", { cause: new Response() });
      throw Object.assign(error, { self: error, retry() {}, status: 502 });
    }));
    assert.ok(error instanceof AggregateError && error.errors[0] instanceof TypeError);
    assert.deepEqual(
      [error.self === error, error.status, error.retry, error.cause],
      [true, 502, "a function", "an instance of Response"],
    );
  });

  await t.step("may be a DOMException, one of Weft's, or no error at all", async () => {
    const aborted = await failure(service.async(() => AbortSignal.abort().throwIfAborted()));
    assert.ok(aborted instanceof DOMException && aborted.name === "AbortError");
    const rethrow = (value) => failure(service.async((value) => Promise.reject(value), value));
    assert.ok(await rethrow(new TimeoutError("late")) instanceof TimeoutError);
    for (const value of [undefined, "text", { code: 1 }]) {
      assert.deepEqual(await rethrow(value), value);
    }
  });
});
