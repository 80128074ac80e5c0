// Requests side by side in one scope, with a time limit on each and a limit on its size. It asks a
// server of its own.
//
//   deno run --allow-net examples/http_client.ts
import { httpRequest, HttpServer, scope, Service, sleepFor, TimeoutError } from "@weft/weft";

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
server.onHttpRequest("/square", "POST", async (request) => {
  const { n } = await request.json();
  return Response.json({ square: n * n });
});
server.onHttpRequest("/slow", "GET", async () => {
  await sleepFor(500);
  return new Response("late");
});
const base = await server.ready;

async function square(n: number): Promise<number> {
  const response = await httpRequest(new URL("/square", base), {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ n }),
    timeout: 10_000,
    responseBodyLimit: 1024,
  });
  if (!response.ok) throw new Error(`The server answered ${response.status}`);
  return (await response.json()).square;
}

await service.execute(async () => {
  // If one request fails, the scope interrupts the others, which drop their connections.
  const squares = await scope(
    (group) => Promise.all([1, 2, 3, 4].map((n) => group.execute(square, n))),
    { limit: 2 },
  );
  console.log("squares:", squares.join(" "));

  try {
    await httpRequest(new URL("/slow", base), { timeout: 20 });
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    console.log("slow:", error.message);
  }
});
