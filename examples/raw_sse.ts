// Server-sent events by hand: the handler owns the connection and writes every byte.
// `sseResponse` does this for you; the same form serves any protocol that begins with a request.
//
//   deno run --allow-net --allow-env examples/raw_sse.ts
import { connectSse, HttpServer, Service, sleepFor } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";

await using service = new Service();
const server = new HttpServer(service, { port: 0, engine: socketEngine });
server.onRawRequest("/count/<int>", "GET", async (connection, [last]) => {
  await connection.write(
    "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n",
  );
  for (let n = 1; n <= last; n++) {
    await connection.write(`id: ${n}\ndata: ${n} of ${last}\n\n`);
    await sleepFor(20);
  }
});

await using events = await connectSse(new URL("/count/3", await server.ready), {
  reconnect: false,
});
for await (const { data } of events) console.log(data);
