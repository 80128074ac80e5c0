// A client that tells a quiet server from a dead one. With pings, the server's pongs count as
// hearing from it; without them, the same silence ends the connection.
//
//   deno run --allow-net --allow-env examples/websocket_keepalive.ts
import { connectWebSocket, HttpServer, Service, sleepFor, TimeoutError } from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
server.onWebSocket("/news", async (socket) => {
  await sleepFor(800);
  await socket.sendString("worth the wait");
  await socket.closed;
});

// Only socketEngine can ping from a client.
const url = new URL("/news", await server.ready);
await using socket = await connectWebSocket(url, { engine: socketEngine });
socket.setIdleTimeout(500);
socket.setKeepalivePings(true);
console.log(`with pings: ${await socket.getString()}`);

socket.setKeepalivePings(false);
try {
  await socket.getString();
} catch (error) {
  if (!(error instanceof TimeoutError)) throw error;
  console.log(`without: ${error.message}`);
}
