// Saves rows in batches, and loses none when the service stops.
//
//   deno run examples/recipes/batches.ts
import { BoundedChannel, HttpServer, Service, sleepFor, thisFiber } from "@weft/weft";

await using service = new Service();
const rows = new BoundedChannel<number>(1000);

service.execute(async function write() {
  using _shield = thisFiber.disableInterruption();
  while (true) {
    const batch = await rows.popMany(100, { linger: 5000 });
    if (batch.status !== "success") return;
    console.log(`Saved ${batch.value.length} rows`);
  }
});
service.execute(async function closeOnStop() {
  using _closes = rows;
  await sleepFor(Infinity); // The stop cancels this once the requests in flight have finished.
});

const server = new HttpServer(service, { listen: false });
server.onHttpRequest("/rows/<int>", "POST", async (_request, [row]) => {
  await rows.push(row);
  return new Response(null, { status: 202 });
});

for (let n = 0; n < 250; n++) {
  await server.fetch(new Request(`http://localhost/rows/${n}`, { method: "POST" }));
}
