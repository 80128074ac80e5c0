import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { openBrowser } from "../support/browser.ts";
import { dial, folderWith, head, serve, startProgram } from "../support/http.ts";
import { runDeno, until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const start = (...args) =>
  startProgram(Deno.execPath(), [
    ...["run", "-q", "--allow-net", "--allow-read", "--allow-write"],
    ...["examples/rest_api/main.ts", "--port=0", ...args],
  ], { stderr: "null" });

Deno.test("the REST API's own tests pass with no permission", async () => {
  const { code, stdout, stderr } = await runDeno([
    "test",
    "--no-check",
    "--no-prompt",
    "examples/rest_api/",
  ]);
  assert.equal(code, 0, stdout + stderr);
  assert.match(stdout, /4 passed/);
});

Deno.test("on SIGTERM the REST API finishes a request in flight, logs it and exits", async () => {
  await using api = await start();
  const body = '{"name":"ada"}';
  await using client = await dial(
    api.port,
    head("POST /users", `Content-Length: ${body.length}`, "Expect: 100-continue"),
  );
  await client.until("100 Continue");
  // Once a later request has been answered, this one has reached its handler.
  await (await fetch(`http://127.0.0.1:${api.port}/`)).text();
  api.interrupt("SIGTERM");
  await client.send(body);
  assert.match(await client.until(), /HTTP\/1.1 201[^]*"token"/);
  const { code, lines } = await api.ended;
  assert.equal(code, 0);
  assert.match(lines.at(-1), /^127.0.0.1 - POST \/users 201 \d+ ms$/);
});

Deno.test(
  "a page of the allowed origin reads every answer, a 500 too",
  await needs("chromium"),
  async () => {
    await using folder = await folderWith({});
    await using allowed = await serve();
    await using foreign = await serve();
    for (const { server } of [allowed, foreign]) server.mount("/", () => new Response("A page"));
    const db = `${folder.path}/notes.db`;
    await using api = await start(`--db=${db}`, `--origin=${allowed.url("")}`);
    await using page = await openBrowser("about:blank");

    async function visit({ url }) {
      await page.send("Page.navigate", { url: url(`/?${api.port}`) });
      await until(() => page.evaluate(`() => location.origin === "${url("")}"`));
      await page.evaluate(() => {
        globalThis.call = (method, path, body) => {
          const headers = {
            "authorization": `Bearer ${globalThis.token}`,
            "content-type": "application/json",
          };
          return fetch(`http://127.0.0.1:${location.search.slice(1)}${path}`, {
            method,
            headers,
            body: JSON.stringify(body),
          });
        };
      });
    }
    await visit(allowed);
    const statuses = await page.evaluate(async () => {
      const refused = await call("GET", "/notes");
      globalThis.token = (await (await call("POST", "/users", { name: "ada" })).json()).token;
      const rest = [
        await call("POST", "/notes", { text: "Hi" }),
        await call("POST", "/notes", {}),
        await call("DELETE", "/notes/1"),
      ];
      return [refused, ...rest].map(({ status }) => status);
    });
    assert.deepEqual(statuses, [401, 201, 422, 204]);

    const database = new DatabaseSync(db);
    database.exec("DROP TABLE notes");
    database.close();
    const failure = await page.evaluate(() =>
      call("GET", "/notes").then(async (it) => [it.status, await it.text()])
    );
    assert.deepEqual(failure, [500, "Internal Server Error"]);

    await visit(foreign);
    assert.equal(
      await page.evaluate(() => call("GET", "/notes").catch(({ name }) => name)),
      "TypeError",
    );
  },
);
