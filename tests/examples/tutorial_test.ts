// Follows the README and the tutorial as a reader does, and compares what they say is printed.
import assert from "node:assert/strict";
import { folderWith, startProgram } from "../support/http.ts";
import { ROOT, runDeno, runScript } from "../support/mod.ts";
import { needs } from "../support/system.ts";
import { blocksOf, read } from "./pages.ts";

/** The commands of a `console` block, each with the output that is shown for it. */
function commandsOf(text) {
  return text.split(/^\$ /m).slice(1).map((part) => {
    const [line, ...shown] = part.trimEnd().split("\n");
    const [program, ...args] = line.split(" ");
    return { program, args, shown: shown.join("\n") };
  });
}

/** A page leaves out part of a long output with a line of three dots. */
function assertShows(output, shown) {
  if (!shown.includes("...\n")) return assert.equal(output.trimEnd(), shown);
  for (const part of shown.split("...\n")) assert.ok(output.includes(part), output);
}

const sorted = (text) => text.trimEnd().split("\n").sort().join("\n");

/** Resolves once curl has sent its request, to a function that gives what it prints. */
async function startCurl(args) {
  const options = { args: ["-v", "--noproxy", "*", ...args], stdout: "piped", stderr: "piped" };
  const child = new Deno.Command("curl", options).spawn();
  const sent = Promise.withResolvers();
  const logged = (async () => {
    let log = "";
    for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
      if ((log += text).includes("> POST")) sent.resolve();
    }
  })();
  await Promise.race([sent.promise, logged]);
  return async () =>
    (await Promise.all([new Response(child.stdout).text(), logged, child.status]))[0];
}

Deno.test("the README's program charges the card with promises, and not in a scope", async () => {
  const { code, stdout } = await runScript(blocksOf(read("README.md"))[0].text);
  assert.deepEqual([code, stdout], [0, "Sold out\nCard charged\nSold out\n"]);
});

Deno.test("each step of the tutorial prints what it shows", await needs("curl"), async () => {
  await using folder = await folderWith({});
  await using servers = new AsyncDisposableStack();
  const cwd = folder.path;
  // A link stands in for `git clone`, which would miss changes that are not committed.
  await Deno.symlink(ROOT, `${cwd}/weft`);
  let server, afterCtrlC;

  async function run({ program, args, shown }) {
    if (program === "curl") {
      const printed = await startCurl(args.map((arg) => arg.replace(":8000", `:${server.port}`)));
      if (afterCtrlC !== undefined) {
        // Once a later request has its answer, the server has also read curl's.
        await (await fetch(`http://127.0.0.1:${server.port}/`)).text();
        assert.deepEqual(await server.interrupt(), { code: 0, lines: afterCtrlC.split("\n") });
      }
      assertShows(await printed(), shown);
    } else if (args.includes("--allow-net")) {
      await server?.interrupt();
      server = servers.use(await startProgram(Deno.execPath(), args, { cwd }));
      afterCtrlC = shown.split("^C\n")[1];
    } else {
      const { code, stdout, stderr } = await runDeno(args.toSpliced(1, 0, "--no-check"), { cwd });
      assert.equal(code, shown.includes("FAILED") ? 1 : 0, stderr);
      // On a busy machine a worker can take longer to start than the bank's timeout.
      if (args.includes("--allow-read")) assertShows(sorted(stdout), sorted(shown));
      else assertShows(stdout, shown);
    }
  }

  const files = new Map();
  const versions = [];
  for (const { language, text } of blocksOf(read("docs/tutorial.md"))) {
    if (language === "json") await Deno.writeTextFile(`${cwd}/deno.json`, text);
    if (language === "console") { for (const command of commandsOf(text)) await run(command); }
    if (language !== "ts") continue;
    const [, name] = /^\/\/ (\S+)\n/.exec(text);
    files.set(name, text.replace("port: 8000", "port: 0"));
    await Deno.writeTextFile(`${cwd}/${name}`, files.get(name));

    // Type checking is slow to start, so each version of the project is kept for one run of it.
    const copy = `${cwd}/version_${versions.length}`;
    await Deno.mkdir(copy);
    for (const [name, text] of files) await Deno.writeTextFile(`${copy}/${name}`, text);
    versions.push(`${copy}/${name}`);
  }
  const { code, stderr } = await runDeno(["check", ...versions], { cwd, limit: 120_000 });
  assert.equal(code, 0, stderr);
});
