// Runs test files against the packed tarball on Node, Bun and an older Deno.
//
//   deno task test:runtimes [runtime...] [file or folder...] [--filter=text] [--keep]
//
// A runtime is a key of `RUNTIMES`, or an npm package such as deno@2.6.8. `--keep` leaves the
// project in place, to run a program in it by hand.
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { ROOT } from "../support/mod.ts";
import { filesIn, installTarball, stageTests } from "./project.ts";
import { binaryOf, RUNTIMES } from "./runtimes.ts";
import { DENO_ONLY, EXCLUSIONS, SAMPLED, SUITES } from "./suites.ts";

/** It bounds a file that hangs where no timer of its own can fire. */
const FILE_LIMIT = 240_000;

const { values: { filter = "", keep }, positionals } = parseArgs({
  args: Deno.args,
  options: { filter: { type: "string" }, keep: { type: "boolean" } },
  allowPositionals: true,
});
const isRuntime = (word) => word in RUNTIMES || /^(node|bun|deno)@\d/.test(word);
/** The key of `RUNTIMES` whose exclusions apply, such as "deno2.7" for deno@2.7.13. */
const kindOf = (runtime) =>
  Object.keys(RUNTIMES).find((key) => runtime.replace("@", "").startsWith(key));
const orElse = (given, usual) => given.length > 0 ? given : usual;
const runtimes = orElse(positionals.filter(isRuntime), Object.keys(RUNTIMES));

function testFiles(paths) {
  const all = filesIn(fileURLToPath(new URL("tests", ROOT))).map((file) => `tests/${file}`)
    .filter((file) => !DENO_ONLY.some((folder) => file.startsWith(folder)));
  return new Set(paths.flatMap((path) => {
    const files = all.filter((file) => file.startsWith(path) && file.endsWith("_test.ts"));
    if (files.length === 0) throw new Error(`${path} is no runtime, and holds no test file`);
    return files;
  }));
}

function killGroup({ pid }) {
  try {
    Deno.kill(-pid, "SIGKILL");
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

async function runFile({ runtime, binary, root, file, excluded }) {
  const args = runtime.startsWith("deno")
    ? ["test", "-A", "--no-check", "--v8-flags=--expose-gc", file]
    : ["tests/runtimes/stand_in/main.js", `${root}/${file}`];
  const env = {
    NO_COLOR: "1",
    // Each of the many short processes would otherwise compile Weft and strip the tests' types anew.
    NODE_COMPILE_CACHE: `${root}/compiled`,
    // Node says on stderr that it strips types, and tests compare all that a program prints.
    NODE_OPTIONS: "--disable-warning=ExperimentalWarning",
    TMPDIR: `${root}/tmp`,
    WEFT_SELECTION: JSON.stringify({ excluded, filter }),
  };
  const options = { args, env, cwd: root, stdin: "null", stdout: "piped", stderr: "piped" };
  // In a process group of its own, so that nothing which a failed test started holds its pipes.
  const child = new Deno.Command(binary, { ...options, detached: true }).spawn();
  const timer = setTimeout(() => killGroup(child), FILE_LIMIT);
  child.status.then(() => killGroup(child));
  const { success, stdout, stderr } = await child.output();
  clearTimeout(timer);
  let output = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes)).join("");
  const totals = output.match(/^(ok|FAILED) \| .*/gm)?.at(-1);
  const count = (word) => Number(new RegExp(`(\\d+) ${word}`).exec(totals)?.[1] ?? 0);
  const skipped = output.match(/(?<=^excluded \| ).*/gm) ?? [];
  const stale = filter === "" ? excluded.filter((name) => !skipped.includes(name)) : [];
  for (const name of stale) output += `FAILED: no test matches the exclusion "${name}"\n`;
  const isOk = success && totals !== undefined && stale.length === 0;
  return {
    output: isOk ? "" : output,
    passed: count("passed"),
    failed: isOk ? 0 : Math.max(1, count("failed")),
    ignored: count("ignored"),
    excluded: skipped.length,
  };
}

const paths = positionals.filter((word) => !isRuntime(word));
const files = testFiles(orElse(paths, SUITES));
const project = await installTarball();
const totals = new Map(
  runtimes.map((it) => [it, { passed: 0, failed: 0, ignored: 0, excluded: 0 }]),
);
try {
  await stageTests(project.folder, runtimes);
  const jobs = [];
  for (const runtime of runtimes) {
    const [binary, root] = [await binaryOf(runtime), `${project.folder}/${runtime}`];
    for (const file of files) {
      if (paths.length === 0 && SAMPLED[file]?.includes(runtime) === false) continue;
      const excluded = EXCLUSIONS.flatMap(({ on, tests }) =>
        on.includes(kindOf(runtime)) && tests[file] || []
      );
      if (!excluded.includes("")) jobs.push({ runtime, binary, root, file, excluded });
    }
  }
  const queue = jobs.values();
  // Many tests mostly wait, so there is one more lane than there are cores.
  await Promise.all(Array.from({ length: navigator.hardwareConcurrency + 1 }, async () => {
    for (const job of queue) {
      const began = performance.now();
      const { output, ...counts } = await runFile(job);
      const seconds = ((performance.now() - began) / 1000).toFixed(1);
      const verdict = counts.failed > 0 ? "FAILED" : "ok";
      console.log(
        `${job.runtime} ${job.file} ... ${verdict} (${counts.passed} passed, ${seconds}s)`,
      );
      if (output !== "") console.log(output.replace(/^/gm, "    "));
      for (const word in counts) totals.get(job.runtime)[word] += counts[word];
    }
  }));
} finally {
  if (keep) console.log(`The project is in ${project.folder}`);
  else await project[Symbol.asyncDispose]();
}

// These lines have the form of Deno's own last line, so that .ci/run counts them too.
for (const [runtime, counts] of totals) {
  const words = Object.entries(counts).map(([word, count]) => `${count} ${word}`);
  const isOk = counts.failed === 0 && counts.passed > 0;
  console.log([isOk ? "ok" : "FAILED", ...words, runtime].join(" | "));
  if (!isOk) Deno.exitCode = 1;
}
