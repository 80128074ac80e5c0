/**
 * Fibers for Deno: each connection or job is straight-line code that can be interrupted, joined
 * and scheduled.
 *
 * ```ts
 * import { BoundedChannel, Service } from "@weft/weft";
 *
 * const service = new Service();
 * const numbers = new BoundedChannel<number>(8);
 * service.execute(async () => {
 *   using _closes = numbers;
 *   for (let n = 0; n < 3; n++) await numbers.push(n);
 * });
 * service.execute(async () => {
 *   for await (const n of numbers) console.log(n);
 * });
 * await service.run();
 * ```
 *
 * @module
 */
export * from "./service/mod.ts";
export * from "./sync/mod.ts";
export * from "./channel/mod.ts";
export * from "./rate_limit/mod.ts";
export * from "./http/mod.ts";
