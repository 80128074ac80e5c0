// A WebSocket chat room, and two clients that use it.
//
//   deno run --allow-net examples/recipes/chat_room.ts
import { Broadcast, connectWebSocket, HttpServer, scope, Service } from "@weft/weft";

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
const room = new Broadcast<string>(100);

server.onWebSocket("/chat/<string>", async (socket, [name]) => {
  using inbox = room.subscribe();
  room.push(`${name} joined`);
  try {
    await scope(async (group) => {
      group.execute(async () => {
        for await (const line of inbox) await socket.sendString(line);
      });
      // This throws when the client leaves, and the scope then cancels the other loop.
      while (true) room.push(`${name}: ${await socket.getString()}`);
    });
  } finally {
    room.push(`${name} left`);
  }
}, { messageLimit: 4096, keepalivePings: true });

await using ada = await connectWebSocket(new URL("/chat/Ada", await server.ready));
console.log(await ada.getString());
const bob = await connectWebSocket(new URL("/chat/Bob", await server.ready));
await bob.sendString("Hello");
await bob.close();
for (let i = 0; i < 3; i++) console.log(await ada.getString());
