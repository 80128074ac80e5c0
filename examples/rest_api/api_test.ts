// These tests open no port, and run in virtual time: deno test examples/rest_api/
import assert from "node:assert/strict";
import { HttpServer, sleepFor } from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { addApi } from "./api.ts";
import { Store } from "./store.ts";

type Call = (line: string, body?: unknown, token?: string) => Promise<Response>;

/** Registers a test that gets a new API: a function that calls it, and the lines of its log. */
function testApi(name: string, test: (call: Call, log: string[]) => Promise<void>): void {
  Deno.test(name, () =>
    simulate(async (service) => {
      using store = new Store(":memory:");
      await using server = new HttpServer(service, { listen: false });
      const log: string[] = [];
      addApi(service, server, { store, origin: "https://app.example", log: (it) => log.push(it) });
      await test((line, body, token) => {
        const [method, path] = line.split(" ");
        const headers = { authorization: `Bearer ${token}` };
        const init = { method, headers, body: JSON.stringify(body) };
        return server.fetch(new Request(`http://localhost${path}`, init));
      }, log);
      service.stop();
    }));
}

async function signUp(call: Call, name: string): Promise<string> {
  return (await (await call("POST /users", { name })).json()).token;
}

testApi("a user's notes are their own", async (call) => {
  const [ada, bob] = [await signUp(call, "ada"), await signUp(call, "bob")];
  const note = await (await call("POST /notes", { text: " Hello " }, ada)).json();
  assert.deepEqual(await (await call("GET /notes", undefined, ada)).json(), [{
    id: 1,
    text: "Hello",
  }]);
  assert.deepEqual(await (await call("GET /notes", undefined, bob)).json(), []);
  assert.equal((await call(`DELETE /notes/${note.id}`, undefined, bob)).status, 404);
  assert.equal((await call(`DELETE /notes/${note.id}`, undefined, ada)).status, 204);
});

testApi("bad requests are told what is wrong", async (call) => {
  const token = await signUp(call, "ada");
  assert.equal((await call("POST /users", { name: "ada" })).status, 409);
  assert.equal((await call("POST /users")).status, 400);
  assert.equal((await call("GET /notes", undefined, "made up")).status, 401);
  const refused = await call("POST /notes", { text: 7 }, token);
  assert.equal(refused.status, 422);
  assert.match(await refused.text(), /^text: .*expected string/);
});

testApi("a session ends after a day", async (call) => {
  const token = await signUp(call, "ada");
  await sleepFor(23 * 60 * 60_000);
  assert.equal((await call("GET /notes", undefined, token)).status, 200);
  await sleepFor(2 * 60 * 60_000);
  assert.equal((await call("GET /notes", undefined, token)).status, 401);
});

testApi("the log names the user", async (call, log) => {
  await call("GET /notes", undefined, await signUp(call, "ada"));
  await sleepFor(1);
  assert.deepEqual(log, ["127.0.0.1 - POST /users 201 0 ms", "127.0.0.1 ada GET /notes 200 0 ms"]);
});
