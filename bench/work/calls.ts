// What it costs to run small async calls side by side, in time, or in a scope.
import { pathToFileURL } from "node:url";
import pMap from "npm:p-map@7.1.2";
import * as weft from "@weft/weft";
import { share } from "./sum.mjs";

const { mapConcurrent, Service, withTimeout } = weft;
const LIMIT = 16;
const TIMEOUT = 60_000;

async function call(n: number): Promise<number> {
  await null;
  return n;
}

const numbers = (length: number) => Array.from({ length }, (_, n) => n);

async function sumOf(results: AsyncIterable<number>, count: number) {
  let sum = 0;
  for await (const result of results) sum += result;
  return share(sum, count);
}

/** Makes the calls one after another, each wrapped by `wrap`. */
async function inTurn(count: number, wrap: (n: number) => Promise<number>) {
  let sum = 0;
  for (let n = 0; n < count; n++) sum += await wrap(n);
  return share(sum, count);
}

/** The results come in the order of the source. */
export const mapped = {
  Weft: (count: number) => {
    const [service, source] = [new Service(), numbers(count)];
    return () =>
      service.execute(() => sumOf(mapConcurrent(source, call, { limit: LIMIT }), count)).join();
  },
  "p-map": (count: number) => {
    const source = numbers(count);
    return async () => {
      const results = await pMap(source, call, { concurrency: LIMIT });
      return share(results.reduce((sum, result) => sum + result), count);
    };
  },
  "`pooledMap` of `@std/async`": async (count: number) => {
    const { pooledMap } = await import(String("@std/async/pool"));
    const source = numbers(count);
    return () => sumOf(pooledMap(LIMIT, source, call), count);
  },
};

export const timeLimited = {
  Weft: (count: number) => {
    const service = new Service();
    return () => service.execute(inTurn, count, (n) => withTimeout(TIMEOUT, () => call(n))).join();
  },
  "`setTimeout` and `clearTimeout`": (count: number) => () =>
    inTurn(count, (n) =>
      new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error("Timed out")), TIMEOUT);
        call(n).then((value) => (clearTimeout(timer), resolve(value)), reject);
      })),
};

/** Each scope's body starts `members` fibers, and makes a call of its own. */
function scopes({ scope, Service }: typeof weft, count: number, members: number) {
  const service = new Service();
  const open = (n: number) =>
    scope((group) => {
      for (let member = 0; member < members; member++) group.execute(call, n);
      return call(n);
    });
  return () => service.execute(inTurn, count, open).join();
}

const scopesOf = (members: number) => ({
  Weft: (count: number) => scopes(weft, count, members),
  "Weft 0.1.0": async (count: number, release: string) =>
    scopes(await import(pathToFileURL(`${release}/mod.ts`).href), count, members),
});

export const scoped = scopesOf(0);
export const scopedWithMembers = scopesOf(3);
