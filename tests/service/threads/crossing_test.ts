// Every way across a thread gives the same value, and refuses the same things.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "npm:fast-check@5.0.1";
import * as weft from "@weft/weft";
import { continueWith, startThreads, ThreadChannel, ThreadMutex, transfer } from "@weft/weft";
import { IS_DENO, range, testService } from "../../support/mod.ts";
import { failure, fixture } from "./support.ts";

/** Each sends a value to another thread and back. It is wrapped, so that a `then` is only data. */
const WAYS = {
  "an argument and a result": (service, box) => service.async((box) => box, box),
  "a callback's result and argument": async (service, box) => {
    let back;
    await service.async(async (get, put) => put(await get()), () => box, (it) => void (back = it));
    return back;
  },
  "a continuation": (service, box) =>
    service.async((box, isLast) => isLast ? box : continueWith(box, true), box, false),
  "an error's field": async (service, box) => {
    const fail = (box) => Promise.reject(Object.assign(new Error(), { box }));
    const error = await failure(service.async(fail, box));
    return error.box ?? Promise.reject(error);
  },
  "a ThreadChannel": async (service, box) => {
    const [there, back] = range(2).map(() => new ThreadChannel(1, { maxItemSize: 1 << 23 }));
    await there.push(box);
    await service.async(async (there, back) => back.push(await there.valuePop()), there, back);
    return await back.valuePop();
  },
};

async function viaStartThreads(service, box) {
  let back;
  const args = ["(_service, box, put) => put(box)", box, (it) => void (back = it)];
  await (await startThreads(service, fixture("thread.ts"), { count: 1, args })).stop();
  return back;
}

/** The objects of a value, numbered as they are met. Equal for two values that share alike. */
function sharingOf(root) {
  const numbers = new Map([[root, 0]]);
  const met = [];
  for (const object of numbers.keys()) {
    const parts = ArrayBuffer.isView(object)
      ? [object.buffer]
      : object instanceof Map
      ? [...object].flat()
      : object instanceof Set
      ? [...object]
      : Object.values(object);
    for (const part of parts.filter((part) => typeof part === "object" && part !== null)) {
      if (!numbers.has(part)) numbers.set(part, numbers.size);
      met.push(numbers.get(part));
    }
  }
  return met;
}

function assertIsClone(actual, original) {
  const expected = structuredClone(original);
  assert.deepEqual(actual, expected);
  assert.deepEqual(sharingOf(actual), sharingOf(expected));
}

const unit = fc.constantFrom(
  "a",
  "é",
  "я",
  "漢",
  "😀",
  "\ud800",
  "\ufeff",
  "\0",
  "7",
  "__proto__",
  "toJSON",
);
const anything = fc.anything({
  maxDepth: 3,
  stringUnit: unit,
  withBigInt: true,
  withBoxedValues: true,
  withMap: true,
  withNullPrototype: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
});
/** On both sides of each size at which a value takes another way. */
const size = fc.tuple(
  fc.constantFrom(12, 64, 128, 256, 2000, 4096, 10_240, 20_480, 81_920),
  fc.nat(40),
)
  .map(([edge, offset]) => Math.max(0, edge + offset - 20));
const sized = fc.oneof(
  fc.tuple(unit, size).map(([text, length]) => text.repeat(length).slice(0, length)),
  size.map((length) => Uint8Array.from(range(length))),
  size.map((length) => new DataView(new ArrayBuffer(length + 3), 1, length)),
  fc.tuple(size, fc.double(), anything).map(([length, number, last]) => [
    ...range(length >> 2).map((n) => n % 2 ? number : n),
    last,
  ]),
  size.map((length) => range(length).map((n) => n / 8)),
);
const leaf = fc.oneof(
  { arbitrary: anything, weight: 4 },
  sized,
  fc.date({ noInvalidDate: true }),
  fc.integer().map((n) => n / 1000),
);
/** Several values, with links that make some of them occur twice or in a cycle. */
const graph = fc.tuple(fc.array(leaf, { maxLength: 4 }), fc.array(fc.nat(), { maxLength: 3 })).map((
  [values, links],
) => {
  const box = { values };
  const targets = [box, values, ...values, ...values.map((value) => value?.buffer)];
  return Object.assign(box, { links: links.map((n) => targets[n % targets.length]) });
});

Deno.test("a generated value arrives as a structured clone would", async (t) => {
  await using service = testService({ workers: 1 });
  for (const [name, way] of Object.entries(WAYS)) {
    const property = fc.asyncProperty(
      graph,
      async (box) => assertIsClone(await way(service, box), box),
    );
    await t.step(`as ${name}`, () => fc.assert(property, { seed: 11, numRuns: 120 }));
  }
  await t.step("as the arguments of startThreads", async () => {
    const boxes = await fc.sample(graph, { seed: 11, numRuns: 120 });
    assertIsClone(await viaStartThreads(service, boxes), boxes);
  });
});

Deno.test("on every way across", async (t) => {
  await using service = testService({ workers: 1 });
  const everyWay = async (value, check) => {
    for (const way of Object.values(WAYS)) check((await way(service, { value })).value);
  };

  await t.step("odd values are cloned exactly", async () => {
    const named = Object.assign([1, , 3], { extra: true });
    const hidden = Object.defineProperty({ a: 1 }, "toJSON", { value: () => "redacted" });
    const point = new (class Point {
      x = 1;
      get [Symbol.toStringTag]() {
        return "Point";
      }
    })();
    const numbers = [-0, 2 ** 31, -(2 ** 31), 214748.3647, -214748.3648, 1e-7, 0.1 + 0.2];
    for (
      const value of [named, hidden, point, numbers, /a/gi, "a".match(/a/), new Array(2 ** 30)]
    ) {
      await everyWay(value, (copy) => {
        assert.deepEqual([{ ...copy }, copy.length], [{ ...structuredClone(value) }, value.length]);
      });
    }
  });

  await t.step("a buffer that can grow still can, and its view follows it", async () => {
    for (const length of [8, 100_000]) {
      const view = new Uint8Array(new ArrayBuffer(length, { maxByteLength: 2 * length }));
      await everyWay(view, (copy) => {
        copy.buffer.resize(2 * length);
        assert.equal(copy.length, 2 * length);
      });
    }
  });

  await t.step("no depth is too great", async () => {
    let list = null;
    for (let n = 0; n < 100_000; n++) list = { next: list };
    await everyWay(list, (copy) => {
      let depth = 0;
      for (; copy !== null; copy = copy.next) depth++;
      assert.equal(depth, 100_000);
    });
  });

  await t.step("a megabyte of bytes arrives from any depth", async () => {
    const bytes = new Uint8Array(1 << 20).map((_, n) => n);
    const value = new Map([["parts", [{ bytes, words: new Int32Array(bytes.buffer, 8, 100) }]]]);
    await everyWay(value, (copy) => assertIsClone(copy, value));
    assertIsClone(await viaStartThreads(service, value), value);
  });

  await t.step("a Buffer stays one, without the rest of Node's pool", async () => {
    const _neighbour = Buffer.from("a secret");
    for (const text of ["small", "x".repeat(100_000)]) {
      await everyWay(Buffer.from(text), (copy) => {
        assert.deepEqual([copy.toString(), copy.buffer.byteLength], [text, text.length]);
      });
    }
  });

  await t.step("a value is read once", async () => {
    for (const filler of [0, new Date(), "x".repeat(100_000), new Error()]) {
      let reads = 0;
      const value = Object.defineProperty({ filler }, "n", {
        enumerable: true,
        get: () => ++reads,
      });
      await everyWay(value, (copy) => assert.equal(copy.n, reads));
      assert.equal(reads, Object.keys(WAYS).length);
    }
  });

  await t.step("an error's class is known by identity, not by its name", async () => {
    class NotFound extends RangeError {}
    class TimeoutError extends Error {}
    const Impostor = { DOMException: class extends Error {} }.DOMException;
    const classes = [[NotFound, RangeError], [TimeoutError, Error], [Impostor, Error]];
    for (
      const same of [...IS_DENO ? [Deno.errors.NotFound] : [], weft.TimeoutError, DOMException]
    ) {
      classes.push([same, same]);
    }
    for (const [sent, arrives] of classes) {
      await everyWay(new sent("x"), (copy) => assert.equal(copy.constructor, arrives));
    }
  });

  await t.step("what has no clone, or would be an empty one, is refused", async () => {
    const detached = new ArrayBuffer(8);
    detached.transfer();
    const values = [() => {}, Symbol(), new WeakMap(), Promise.resolve(), new Headers(), detached];
    values.push(new FormData(), new AbortController(), new weft.Semaphore(1), Object(Symbol()));
    values.push(new Proxy(new Date(), {}), new (class extends FormData {})());
    for (const value of values) {
      for (const way of [...Object.values(WAYS), viaStartThreads]) {
        await assert.rejects(
          async () => await way(service, { deep: [value] }),
          /must be cloneable/,
        );
      }
    }
  });
});

Deno.test("to and from a task", async (t) => {
  await using service = testService({ workers: 1 });
  const echo = (value) => service.async((value) => value, value);

  await t.step("a shared object is found inside a class that has a tag", async () => {
    class Account {
      lock = new ThreadMutex();
      get [Symbol.toStringTag]() {
        return "Account";
      }
    }
    for (const account of [new Account(), new Account()]) {
      assert.equal((await echo(account)).lock, account.lock);
    }
  });

  await t.step("the runtime's cloneable objects arrive as themselves", async () => {
    const [blob] = await echo([new Blob(["text"])]);
    assert.equal(await blob.text(), "text");
  });

  await t.step("a File arrives with its name, or is refused with what to send", async () => {
    const file = new File(["text"], "a.txt");
    if (structuredClone(file) instanceof File) assert.equal((await echo(file)).name, "a.txt");
    else assert.match((await failure(echo(file))).message, /cannot clone a File; send its bytes/);
  });

  await t.step("a Buffer can be transferred whatever its size", async () => {
    const neighbour = Buffer.from("in the pool");
    for (const length of [100, 10_000, 1 << 20]) {
      const sent = transfer(Buffer.from("x".repeat(length)));
      // The size of the pool differs between runtimes, and Bun has none.
      const isPooled = sent.buffer.byteLength > length;
      assert.equal(await service.async((bytes) => bytes.toString(), sent), "x".repeat(length));
      assert.equal(sent.length, isPooled ? length : 0);
    }
    assert.equal(neighbour.toString(), "in the pool");
  });

  await t.step("a value that is refused keeps the buffers that were to move", async () => {
    for (const length of [8, 1 << 20]) {
      const bytes = transfer(new Uint8Array(length));
      await failure(echo([bytes, { then: Symbol() }]));
      assert.equal(bytes.length, length);
    }
  });

  await t.step("an error keeps what its refused field shares with the others", async () => {
    const [shared, bytes] = [{ key: 1 }, new Uint8Array(1 << 20)];
    const bad = { shared, bytes, inner: new Error("inner"), deep: [{ key() {} }] };
    const copy = await echo(Object.assign(new Error("outer"), { bad, shared, bytes }));
    assert.deepEqual({ ...copy }, { bad: "an instance of Object", shared, bytes });
  });

  await t.step("jobs of every size keep their own bytes in a long queue", async () => {
    const sizes = range(300).map((n) => [10, 3_000, 70_000, 200_000][n % 4]);
    const tasks = sizes.map((length, n) =>
      service.async({ priority: n % 7 }, (bytes) => bytes, new Uint8Array(length).fill(n))
    );
    for (const [n, bytes] of (await Promise.all(tasks)).entries()) {
      assert.deepEqual(bytes, new Uint8Array(sizes[n]).fill(n));
    }
  });
});

Deno.test("a ThreadChannel's limit does not depend on what else a value holds", () => {
  const channel = new ThreadChannel(8, { maxItemSize: 1100 });
  for (const text of ["é".repeat(1000), "\n".repeat(1000), "漢".repeat(500)]) {
    for (const value of [text, [text, new Date(0)]]) {
      assert.equal(channel.tryPush(value), "success");
    }
  }
});

Deno.test("a value takes no more of a ThreadChannel than as JSON or as a structured clone", () => {
  const channel = new ThreadChannel(1, { maxItemSize: 1100 });
  const byIndex = Object.fromEntries(range(250).map((n) => [1000 + n, 1]));
  const values = ["x".repeat(1098), "", Array(250).fill(1.5), Array(100).fill(2n ** 63n), byIndex];
  for (const value of [...values, -(2n ** 8000n), Array(10).fill("é".repeat(100))]) {
    channel.tryPush(value);
    assert.deepEqual(channel.tryPop().value, value);
  }
});
