// Deadlocks on purpose, to show the report that `diagnostics` gives.
//
//   deno run examples/recipes/deadlock.ts
import { Mutex, Service, sleepFor } from "@weft/weft";

await using service = new Service({ diagnostics: true });
const cache = new Mutex();

async function load() {
  using _lock = await cache.guard();
}
service.execute(async function refresh() {
  using _lock = await cache.guard();
  await service.execute(load).join();
});
await sleepFor(500); // The report comes about 100 ms after the deadlock forms.
