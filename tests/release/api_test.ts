import assert from "node:assert/strict";
import { runDeno, runScript } from "../support/mod.ts";
import { describeApi, ENTRIES, SNAPSHOT } from "./api.ts";

Deno.test("the public API is the one in api.txt; `deno task api` records a change", async () => {
  const recorded = await Deno.readTextFile(SNAPSHOT);
  assert.deepEqual((await describeApi()).split("\n"), recorded.split("\n"));
});

Deno.test("every export has a doc comment, and names no private type", async () => {
  const { code, stderr } = await runDeno(["doc", "--lint", ...Object.values(ENTRIES)]);
  assert.equal(code, 0, stderr);
});

Deno.test("mod.ts needs no permission, and serving only --allow-net", async () => {
  const plain = await runScript(`
    import { Service, sleepFor } from "@weft/weft";
    console.log(await new Service().execute(() => sleepFor(1).then(() => "slept")));
  `);
  assert.equal(plain.stdout + plain.stderr, "slept\n");
  const serving = await runScript(
    `
    import { httpRequest, HttpServer, Service } from "@weft/weft";
    await using service = new Service();
    const server = new HttpServer(service, { port: 0 });
    server.onHttpRequest("/", "GET", () => new Response("served"));
    console.log(await (await httpRequest(await server.ready)).text());
  `,
    ["--allow-net=127.0.0.1"],
  );
  assert.equal(serving.stdout + serving.stderr, "served\n");
});
