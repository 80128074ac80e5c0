// A WebSocket echo server, and a client that talks to it.
//
//   deno run --allow-net examples/websocket_echo.ts
import { connectWebSocket, HttpServer, Service } from "@weft/weft";

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
server.onWebSocket("/echo", async (socket) => {
  for await (const message of socket) {
    if (typeof message === "string") await socket.sendString(message);
    else await socket.sendBytes(message);
  }
  const { code, reason } = await socket.closed;
  console.log(`server: closed with ${code} ${reason}`);
});

await using socket = await connectWebSocket(new URL("/echo", await server.ready));
await socket.sendString("Hello");
console.log(`client: ${await socket.getString({ timeout: 5000 })}`);
await socket.sendBytes(new Uint8Array([1, 2, 3]));
console.log(`client: ${await socket.getBytes({ maxSize: 1024, timeout: 5000 })}`);
await socket.close(1000, "goodbye");
