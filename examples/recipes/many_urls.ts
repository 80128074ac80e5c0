// Fetches pages four at a time, with a time limit and one retry, and hashes each on a worker.
//
//   deno run --allow-net --allow-read examples/recipes/many_urls.ts
import { httpRequest, HttpServer, mapConcurrent, Service, sleepFor } from "@weft/weft";

await using service = new Service({ stopOnSignals: true });

// This stands in for the sites.
const site = new HttpServer(service, { port: 0 });
site.onHttpRequest("/good", "GET", () => new Response("Hello"));
site.onHttpRequest("/slow", "GET", async (_request, _args, { signal }) => {
  await sleepFor(60_000, { signal });
  return new Response("Late");
});
const base = await site.ready;

async function download(url: URL): Promise<ArrayBuffer> {
  const reply = await httpRequest(url, { timeout: 500 });
  if (!reply.ok) throw new Error(`The answer was ${reply.status}`);
  return reply.arrayBuffer();
}

async function hash(body: ArrayBuffer): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", body)).toHex().slice(0, 8);
}

async function check(path: string): Promise<string> {
  try {
    const url = new URL(path, base);
    const body = await download(url).catch(() => download(url));
    return `${path} ${await service.async(hash, body)}`;
  } catch (error) {
    return `${path} ${error}`; // An error that got out would cancel the other checks.
  }
}

service.execute(async function checkAll() {
  const paths = ["/good", "/missing", "/slow"];
  for await (const line of mapConcurrent(paths, check, { limit: 4 })) console.log(line);
  service.stop();
});
await service.run();
