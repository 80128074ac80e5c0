import assert from "node:assert/strict";
import { scope, sleepFor, sseResponse } from "@weft/weft";
import { onEachEngine, serve } from "../support/http.ts";

onEachEngine("a stream made inside a middleware's scope ends with its server", async (engine) => {
  await using it = await serve({ engine });
  it.server.use((_request, _context, next) => scope(next, { timeout: 60_000 }));
  it.server.onHttpRequest(
    "/",
    "GET",
    () => sseResponse((events) => events.send({ data: "hi" }).then(() => sleepFor(Infinity))),
  );
  const reader = (await it.fetch("/")).body.getReader();
  await reader.read();
  const closing = it.server.close({ timeout: 20_000 });
  assert.equal((await reader.read()).done, true);
  await closing;
});
