// Each recipe prints what its page shows, or is the same code as an example that is tested.
import assert from "node:assert/strict";
import { folderWith, startProgram } from "../support/http.ts";
import { runDeno, runScript } from "../support/mod.ts";
import { startRedis } from "../support/redis.ts";
import { needs } from "../support/system.ts";
import { blocksOf, read } from "./pages.ts";

const FLAGS = ["--quiet", "--allow-net", "--allow-read"];

const recipes = new Map(
  read("docs/recipes.md").split(/^## /m).slice(1).map((text) => [text.split("\n")[0], text]),
);

function take(title) {
  const blocks = blocksOf(recipes.get(title));
  recipes.delete(title);
  return blocks.map(({ text }) => text);
}

/** An example's code, without the comment at its top. */
const codeOf = (example) => read(`examples/${example}`).replace(/^(\/\/.*\n|\n)+/, "");

// CI cannot count on reaching JSR, so `deno task test:std` runs the first two.
for (
  const [title, example] of [
    ["Retry a call", "std/retry.ts"],
    ["Serve static files", "std/static_files.ts"],
    ["Run under `deno serve`", "deno_serve.ts"],
  ]
) {
  const [program] = take(title);
  Deno.test(`"${title}" shows examples/${example}`, () => assert.equal(program, codeOf(example)));
}

const [shutdown] = take("Shut down gracefully on SIGTERM");
const [jobQueue, jobQueueOutput] = take("Run a job queue");

Deno.test("the recipes that `deno test --doc` cannot run have the right types", async () => {
  await using folder = await folderWith({ "shutdown.ts": shutdown, "jobs.ts": jobQueue });
  const files = ["shutdown.ts", "jobs.ts"].map((name) => `${folder.path}/${name}`);
  const { code, stderr } = await runDeno(["check", "--config", "deno.json", ...files]);
  assert.equal(code, 0, stderr);
});

Deno.test("the shutdown recipe finishes a request after SIGTERM", async () => {
  // The handler sends the signal itself, so that the request is sure to be in flight.
  const source = shutdown.replace("port: 8000", "port: 0")
    .replace("await sleepFor", 'Deno.kill(Deno.pid, "SIGTERM"); $&');
  await using folder = await folderWith({ "main.ts": source });
  const args = ["run", "--config", "deno.json", ...FLAGS, "--allow-run", `${folder.path}/main.ts`];
  await using program = await startProgram(Deno.execPath(), args);
  const reply = await fetch(`http://127.0.0.1:${program.port}/`);
  assert.equal(await reply.text(), "Finished all the same");
  assert.deepEqual(await program.ended, { code: 0, lines: ["Stopped"] });
});

Deno.test("the job queue recipe does each job once", await needs("redis-server"), async () => {
  await using redis = await startRedis();
  await using folder = await folderWith({ "main.ts": jobQueue });
  const args = ["run", "--config", "deno.json", ...FLAGS, "--allow-env", `${folder.path}/main.ts`];
  for (let run = 0; run < 2; run++) {
    const { code, stdout, stderr } = await runDeno([...args, redis.url]);
    assert.deepEqual([code, stdout + stderr], [0, jobQueueOutput]);
  }
});

Deno.test("the tracing example prints its three spans, each inside the next", async () => {
  const env = { OTEL_DENO: "true", OTEL_EXPORTER_OTLP_PROTOCOL: "console" };
  const args = ["run", "--allow-read", "examples/recipes/tracing.ts"];
  const { stdout, stderr } = await runDeno(args, { env });
  const spans = [
    ...(stdout + stderr).matchAll(/^SPAN (.+) \[\w+\/(\w+)\].*\n(?: +parent: (\w+))?/gm),
  ];
  const names = new Map(spans.map(([, name, id]) => [id, name]));
  assert.deepEqual(
    Object.fromEntries(spans.map(([, name, , parent]) => [name, names.get(parent)])),
    { "task total": "quote", "quote": "GET /price/<int>", "GET /price/<int>": undefined },
  );
});

for (const [title, text] of recipes) {
  Deno.test(`"${title}" prints what it shows`, async () => {
    const blocks = blocksOf(text);
    const example = /examples\/(recipes\/\w+\.ts)/.exec(text)?.[1];
    if (example !== undefined) assert.equal(blocks[0].text, codeOf(example));

    for (const [index, block] of blocks.entries()) {
      if (block.language !== "ts") continue;
      const { code, stdout, stderr } = await runScript(block.text, FLAGS);
      const output = (stdout + stderr).replace(/file:\S+\.ts/g, "file:///app/main.ts");
      assert.deepEqual([code, output], [0, blocks[index + 1].text]);
    }
  });
}
