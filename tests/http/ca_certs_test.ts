import assert from "node:assert/strict";
import { connectSse, connectWebSocket, httpRequest } from "@weft/weft";
import { serve } from "../support/http.ts";

Deno.test("a private key given as caCerts is refused, and stays out of the message", async () => {
  await using it = await serve();
  const key = "-----BEGIN PRIVATE KEY-----\nsecret\n-----END PRIVATE KEY-----\n";
  for (const call of [httpRequest, connectSse, connectWebSocket]) {
    for (const caCerts of [key, [key]]) {
      await assert.rejects(call(it.url("/"), { caCerts }), (error) => {
        assert.ok(error instanceof TypeError);
        assert.match(error.message, /caCerts(\[0\])? must be .* PEM certificate/);
        assert.doesNotMatch(error.message, /secret/);
        return true;
      });
    }
  }
});
