// Threads in programs that a bundler has made into one file, or a few.
import assert from "node:assert/strict";
import { copyFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import * as esbuild from "npm:esbuild@0.28.2";
import { runDeno } from "../../support/mod.ts";
import { fixture } from "./support.ts";

const source = (name) => fileURLToPath(fixture(`bundled/${name}`));
const WEFT = fileURLToPath(import.meta.resolve("@weft/weft"));
/** Node 22 has no `using`, so nothing may be left of it there. */
const HAS_USING = "DisposableStack" in globalThis;

async function project() {
  const folder = await Deno.makeTempDir();
  copyFileSync(source("external.js"), `${folder}/external.js`);
  return {
    folder,
    path: (name) => `${folder}/${name}`,
    /** Bundles into `<name>.mjs`, or `<name>.cjs`. */
    async esbuild(entryPoints, { format = "esm", ...options } = {}) {
      try {
        await esbuild.build({
          entryPoints,
          bundle: true,
          platform: "node",
          format,
          outdir: folder,
          outExtension: { ".js": format === "esm" ? ".mjs" : ".cjs" },
          alias: { "@weft/weft": WEFT },
          external: ["./external.js"],
          logLevel: "silent",
          ...options,
        });
      } finally {
        await esbuild.stop();
      }
    },
    async deno(...args) {
      const { code, stderr } = await runDeno(args, { limit: 180_000 });
      assert.equal(code, 0, stderr);
    },
    run(file, args = [], flags = ["--allow-read"]) {
      const command = ["run", "--no-config", "--no-prompt", ...flags, `${folder}/${file}`, ...args];
      return runDeno(command, { cwd: folder });
    },
    async assertRuns(app, work) {
      // One "first" shows that no thread has run the program again, nor any part of it.
      assert.deepEqual(await this.run(app, [work]), {
        code: 0,
        stdout: "first\ndone\n",
        stderr: "",
      });
    },
    [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }),
  };
}

const BOTH = [source("app.js"), source("work.js")];
const BANNER = `#!/usr/bin/env node
  import { createRequire } from "node:module"; const require = createRequire(import.meta.url);`;

const ESBUILD = {
  "as it is": {},
  "minified": { minify: true },
  "minified, with keepNames and a banner": {
    minify: true,
    keepNames: true,
    banner: { js: BANNER },
  },
  "for an old target": { target: "es2020", supported: { "async-await": false }, keepNames: true },
  "split into chunks": { splitting: true, minify: true, chunkNames: "chunks/[hash]" },
  "as CommonJS": { format: "cjs" },
  "as minified CommonJS": { format: "cjs", minify: true, keepNames: true },
};
for (const [name, options] of Object.entries(ESBUILD)) {
  Deno.test(`threads run in a bundle by esbuild, ${name}`, async () => {
    await using app = await project();
    await app.esbuild(BOTH, options);
    const extension = options.format === "cjs" ? "cjs" : "mjs";
    await app.assertRuns(`app.${extension}`, app.path(`work.${extension}`));
  });
}

for (const flags of [[], ["--minify"], ["--minify", "--keep-names"], ["--code-splitting"]]) {
  const name = `threads run in a bundle by ${["deno bundle", ...flags].join(" ")}`;
  Deno.test(name, async () => {
    await using app = await project();
    await app.deno("bundle", ...flags, "--outdir", app.folder, ...BOTH);
    await app.assertRuns("app.js", app.path("work.js"));
  });
}

Deno.test("a bundled program and a module that is not bundled work together, and the reverse", async () => {
  await using app = await project();
  await app.esbuild(BOTH, { minify: true });
  for (
    const [main, work] of [[`${app.folder}/app.mjs`, source("work.js")], [
      source("app.js"),
      `${app.folder}/work.mjs`,
    ]]
  ) {
    const args = ["run", "--config", "deno.json", "--allow-read", main, work];
    assert.deepEqual(await runDeno(args), { code: 0, stdout: "first\ndone\n", stderr: "" });
  }
});

Deno.test("modules that each have a copy of Weft share one worker", async () => {
  await using app = await project();
  writeFileSync(
    `${app.folder}/main.js`,
    `import { pathToFileURL } from "node:url";
    import { Service, ThreadChannel } from "@weft/weft";
    const service = new Service({ workers: 1, tasksPerWorker: 4 });
    const modules = process.argv.slice(2).map((path) => service.asyncModule(pathToFileURL(path)));
    const log = new ThreadChannel(8);
    const rounds = modules.map((work) => work.countDown(20, (n) => n));
    console.log((await Promise.all(rounds)).join());
    for (const work of modules) work.sleep(log);
    for (const _ of modules) await log.pop();
    service.stop();
    await service.run();
    console.log(log.tryPop().value, log.tryPop().value);`,
  );
  const [main, work] = [`${app.folder}/main.js`, source("work.js")];
  await app.esbuild({ main, a: work, b: work }, { minify: true });
  assert.deepEqual(await app.run("main.mjs", [app.path("a.mjs"), app.path("b.mjs")]), {
    code: 0,
    stdout: "done,done\ncleaned up cleaned up\n",
    stderr: "",
  });
});

Deno.test("a bundle that is bundled again still runs its program once", async () => {
  await using app = await project();
  await app.esbuild({ library: WEFT });
  for (const minify of [false, true]) {
    await app.esbuild(BOTH, { alias: { "@weft/weft": `${app.folder}/library.mjs` }, minify });
    await app.assertRuns("app.mjs", app.path("work.mjs"));
  }
});

Deno.test("in a bundle of another shape the error names the step, and that step works", async () => {
  await using app = await project();
  const { rolldown } = await import("npm:rolldown@1.5.1");
  async function bundle(options, codeSplitting = false) {
    await using build = await rolldown({
      input: source("app.js"),
      platform: "node",
      logLevel: "silent",
      ...options,
    });
    const names = { entryFileNames: "[name].mjs", chunkFileNames: "[name].mjs" };
    await build.write({ dir: app.folder, ...names, codeSplitting, minify: true });
  }
  // With chunks, that of the threads' entry imports the program's.
  for (const codeSplitting of [false, true]) {
    await bundle({ resolve: { alias: { "@weft/weft": WEFT } } }, codeSplitting);
    const { code, stdout, stderr } = await app.run("app.mjs", [source("work.js")]);
    assert.deepEqual([code, stdout], [1, "first\n"]);
    assert.match(stderr, /Cannot start a thread: .* by marking "@weft\/weft" as external\n/);
  }
  await bundle({ external: ["@weft/weft"] });
  const args = [
    "run",
    "--config",
    "deno.json",
    "--allow-read",
    `${app.folder}/app.mjs`,
    source("work.js"),
  ];
  assert.deepEqual(await runDeno(args), { code: 0, stdout: "first\ndone\n", stderr: "" });
});

Deno.test("in a bundle, the error for a missing module names that module alone", async () => {
  await using app = await project();
  writeFileSync(
    app.path("main.js"),
    `import { Service } from "@weft/weft";
    const missing = new Service().asyncModule(new URL("./missing.js", import.meta.url));
    await missing.run().catch((error) => console.log(String(error)));`,
  );
  await app.esbuild([app.path("main.js")]);
  const { stdout } = await app.run("main.mjs");
  assert.match(stdout, /^WorkerError: Cannot import file:\S+missing\.js: .*missing\.js['"]\.?\n$/);
});

Deno.test("without permission to read the bundle, the error names the flag", async () => {
  await using app = await project();
  await app.esbuild([source("inline.js")]);
  const { plain } = JSON.parse((await app.run("inline.mjs", [], [])).stdout);
  assert.match(plain, /^WorkerError: Cannot start a thread: .*run Deno with --allow-read/);
});

Deno.test("an inline task that a bundler has broken gets an error that says so", async (t) => {
  await using app = await project();
  const RESULTS = { plain: 1, arrow: 4, declaration: 6, async: 3, using: false, imported: 5 };
  const HELPER = /^WorkerError: .* a bundler has rewritten to call its helper .* asyncModule\(\)$/;
  const RENAMED = /^WorkerError: .*asyncModule\(\).* a bundler or minifier has/;
  const noUsing = { using: false };
  const BREAKS = {
    "__name": [{ keepNames: true }, "arrow", "declaration"],
    "__async": [{ supported: { "async-await": false } }, "async"],
    "__using": [{ supported: noUsing }, "using"],
  };
  for (const [helper, [options, ...broken]] of Object.entries(BREAKS)) {
    for (const minify of [false, true]) {
      await t.step(helper + (minify ? ", minified" : ""), async () => {
        const supported = { using: HAS_USING, ...options.supported };
        await app.esbuild([source("inline.js")], { ...options, supported, minify });
        const outcomes = JSON.parse((await app.run("inline.mjs")).stdout);
        for (const [task, result] of Object.entries(RESULTS)) {
          const isBroken = broken.includes(task) || (task === "using" && !supported.using);
          if (isBroken) assert.match(String(outcomes[task]), HELPER, task);
          else if (task === "imported" && minify) assert.match(outcomes[task], RENAMED);
          else assert.equal(outcomes[task], result, task);
        }
      });
    }
  }
});
