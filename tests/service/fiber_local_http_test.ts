import assert from "node:assert/strict";
import { connectWebSocket, FiberLocal, streamResponse } from "@weft/weft";
import { ENGINES, onEachEngine, serve } from "../support/http.ts";
import { until } from "../support/mod.ts";

onEachEngine("FiberLocal: all that a request starts sees what middleware set", async (engine) => {
  await using it = await serve({ engine });
  const user = new FiberLocal();
  const deferred = [];
  it.server
    .use((_request, context, next) => {
      context.defer(() => deferred.push(user.get()));
      return next();
    })
    .use((request, _context, next) => (user.set(new URL(request.url).search), next()))
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write(user.get())))
    .onWebSocket("/socket", (socket) => socket.sendString(user.get()));

  assert.equal(await (await it.fetch("/stream?ada")).text(), "?ada");
  await using socket = await connectWebSocket(it.wsUrl("/socket?bob"));
  assert.equal(await socket.getString(), "?bob");
  await until(() => deferred.length === 2);
  assert.deepEqual(deferred.sort(), ["?ada", "?bob"]);
});

Deno.test("FiberLocal: a raw handler sees what middleware set", async () => {
  await using it = await serve({ engine: ENGINES.socketEngine });
  const user = new FiberLocal();
  it.server
    .use((_request, _context, next) => (user.set("Ada"), next()))
    .onRawRequest("/", "GET", ({ write }) => write(`HTTP/1.1 200 OK\r\n\r\n${user.get()}`));
  assert.equal(await (await it.fetch("/")).text(), "Ada");
});
