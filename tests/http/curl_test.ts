import assert from "node:assert/strict";
import { streamResponse } from "@weft/weft";
import { certificates, folderWith, onEachEngine, serve } from "../support/http.ts";
import { needs } from "../support/system.ts";

const NEEDS = await needs("curl", "openssl");

/** What curl printed, and the heads of the responses that it saw. */
async function curl(...given) {
  const args = ["--silent", "--verbose", "--noproxy", "*", "--max-time", "30", ...given];
  const { code, stdout, stderr } = await new Deno.Command("curl", { args }).output();
  const [body, log] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  assert.equal(code, 0, log);
  return { body, log, statuses: [...log.matchAll(/^< (HTTP\S+ \d+)/gm)].map((match) => match[1]) };
}

async function site(options) {
  const it = await serve({ requestBodyLimit: 300_000, ...options });
  it.server
    .onHttpRequest(
      "/port",
      "GET",
      (_request, _args, { remoteAddr }) => new Response(`${remoteAddr.port} `),
    )
    .onHttpRequest("/stream", "GET", () => streamResponse((out) => out.write("streamed")))
    .onHttpRequest(
      "/count",
      "POST",
      async (request) => Response.json((await request.bytes()).length),
    );
  return it;
}

const uploads = () => folderWith({ fits: "a".repeat(300_000), over: "a".repeat(300_001) });

onEachEngine("curl uploads: chunked, and with Expect", async (engine) => {
  await using it = await site({ engine });
  await using folder = await uploads();
  const upload = (name, ...args) =>
    curl("--data-binary", `@${folder.path}/${name}`, ...args, it.url("/count"));
  const chunked = ["--header", "Transfer-Encoding: chunked"];
  const expect = ["--header", "Expect: 100-continue", "--expect100-timeout", "60"];
  for (const args of [chunked, expect, [...chunked, ...expect]]) {
    const { body, statuses } = await upload("fits", ...args);
    assert.equal(body, "300000", `${args}`);
    assert.equal(statuses.includes("HTTP/1.1 100"), args.includes(expect[1]));
    assert.equal((await upload("over", ...args)).statuses.at(-1), "HTTP/1.1 413");
  }
  // Deno.serve asks for every body, and refuses one that comes with an offer of h2c.
  if (engine === undefined) return;
  assert.deepEqual((await upload("over", ...expect)).statuses, ["HTTP/1.1 413"]);
  assert.equal((await upload("fits", "--http2")).body, "300000");
}, NEEDS);

onEachEngine("curl keeps one connection through HEAD, streams and errors", async (engine) => {
  await using it = await site({ engine });
  const next = (...args) => ["--next", "--noproxy", "*", "--max-time", "30", ...args];
  const { body, statuses } = await curl(
    it.url("/port"),
    ...next("--head", "--output", "/dev/null", it.url("/port")),
    ...next("--head", "--output", "/dev/null", it.url("/stream")),
    ...next(it.url("/stream"), it.url("/missing"), it.url("/port")),
  );
  assert.match(body, /^(\d+) streamedNot Found\1 $/);
  assert.deepEqual(statuses.map((line) => +line.slice(-3)), [200, 200, 200, 200, 404, 200]);
  assert.equal((await curl("--http1.0", it.url("/stream"))).body, "streamed");
}, NEEDS);

onEachEngine("curl over TLS gets HTTP/2 from the default engine alone", async (engine) => {
  const { ca, cert, key } = await certificates();
  await using it = await site({ engine, cert, key });
  await using folder = await uploads();
  await Deno.writeTextFile(`${folder.path}/ca`, ca);
  const secure = (...args) => curl("--http2", "--cacert", `${folder.path}/ca`, ...args);
  const { body, statuses } = await secure(it.url("/stream"));
  assert.deepEqual([body, statuses], ["streamed", [engine ? "HTTP/1.1 200" : "HTTP/2 200"]]);
  for (const args of [[], ["--header", "Transfer-Encoding: chunked"]]) {
    const upload = (name) =>
      secure("--data-binary", `@${folder.path}/${name}`, ...args, it.url("/count"));
    assert.equal((await upload("fits")).body, "300000");
    assert.match((await upload("over")).statuses.at(-1), / 413$/);
  }
}, NEEDS);
