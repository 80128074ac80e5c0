// Finds the differences between the engines' results that no known difference explains.
import { isDeepStrictEqual } from "node:util";
import { ENGINES } from "../../support/http.ts";
import { KNOWN_DIFFERENCES } from "./known/mod.ts";
import { play } from "./play.ts";

/** The results of the default engine and of the socket engine. */
export async function playOnBoth(exchange) {
  return [await play(ENGINES["Deno.serve"], exchange), await play(ENGINES.socketEngine, exchange)];
}

/** Each value that differs, in the form that the rules in `known/` are given. */
export function differences(exchange, denoResult, socketResult) {
  const last = exchange.requests.length - 1;
  return [...new Set([...Object.keys(denoResult), ...Object.keys(socketResult)])]
    .filter((key) => !isDeepStrictEqual(denoResult[key], socketResult[key]))
    .map((key) => {
      const [, number = last, field] = /^(?:(\d+)\.)?(.*)$/.exec(key);
      const index = Number(number);
      const isLast = index === last;
      return {
        key,
        field,
        index,
        requests: exchange.requests,
        request: exchange.requests[index],
        delivery: isLast ? exchange.delivery : "together",
        hangUp: isLast ? exchange.hangUp : null,
        deno: denoResult[key],
        socket: socketResult[key],
        onDeno: (field, at = index) => denoResult[`${at}.${field}`],
        onSocket: (field, at = index) => socketResult[`${at}.${field}`],
      };
    });
}

export const unexplained = (...args) =>
  differences(...args).filter((it) => !KNOWN_DIFFERENCES.some((known) => known.excuses(it)));
