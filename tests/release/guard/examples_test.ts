// A release's examples and doc examples run unchanged, with today's source in place of its own.
import assert from "node:assert/strict";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { runDeno } from "../../support/mod.ts";
import { needs } from "../../support/system.ts";
import { checkOut, configOf, RELEASES, TODAY } from "./releases.ts";

/** The files and folders of source code that a checkout publishes. */
const sourceOf = (folder) =>
  configOf(folder).publish.include.filter((path) => /(\/|\.ts)$/.test(path));

function filesUnder(folder, path) {
  if (!path.endsWith("/")) return [path];
  return readdirSync(`${folder}/${path}`, { recursive: true }).map((name) => path + name);
}

/**
 * Saves the doc comments of the source as Markdown pages under `doc_comments/`. Left in their
 * files, their examples would be run against the release's own code.
 */
function saveDocComments(folder) {
  Deno.mkdirSync(`${folder}/doc_comments`);
  for (const file of sourceOf(folder).flatMap((path) => filesUnder(folder, path))) {
    if (!file.endsWith(".ts")) continue;
    const comments = Deno.readTextFileSync(`${folder}/${file}`).matchAll(/^ *\/\*\*([^]*?)\*\//gm);
    const page = [...comments].map(([, text]) => text.replace(/^ *\* ?/gm, "")).join("\n");
    if (!page.includes("```")) continue;
    Deno.writeTextFileSync(`${folder}/doc_comments/${file.replaceAll("/", "-")}.md`, page);
  }
}

/** The release's checkout, its `deno.json` included, with only the source replaced by today's. */
async function upgraded(release) {
  const folder = await checkOut(release);
  saveDocComments(folder.path);
  for (const path of sourceOf(folder.path)) rmSync(`${folder.path}/${path}`, { recursive: true });
  for (const path of sourceOf(TODAY)) {
    cpSync(`${TODAY}/${path}`, `${folder.path}/${path}`, { recursive: true });
  }
  return folder;
}

async function succeed(args, folder) {
  const { code, stdout, stderr } = await runDeno(args, { cwd: folder.path, limit: 300_000 });
  // The indent keeps the child's summary out of the count that .ci/run makes.
  assert.equal(code, 0, `deno ${args.join(" ")}\n${stdout}${stderr}`.replaceAll("\n", "\n  "));
  return stdout;
}

/** Runs `deno test`, which must pass some tests and skip none, and prints how many it passed. */
async function passAll(args, folder) {
  const output = await succeed(["test", "-A", ...args], folder);
  const [, passed, rest] = /^ok \| (\d+) passed(.*)/m.exec(output);
  assert.ok(passed > 0 && !rest.includes("ignored"), output);
  console.log(
    `${passed} of the release's tests ran for ${
      args.filter((arg) => arg[0] !== "-").join(" and ")
    }`,
  );
}

const packages = await needs("git", "chromium", "curl", "gzip", "openssl", "redis-server");

for (const release of RELEASES) {
  Deno.test(`the examples of ${release.version} type-check and run`, packages, async () => {
    await using folder = await upgraded(release);
    // examples/std/ is left out: it imports @std from JSR, which CI cannot count on reaching.
    const examples = filesUnder(folder.path, "examples/")
      .filter((file) => file.endsWith(".ts") && !file.startsWith("examples/std/"));
    assert.ok(examples.length > 0);
    await succeed(["check", ...examples], folder);
    await passAll(["--no-check", "--parallel", "tests/examples/"], folder);
  });

  Deno.test(`the doc examples of ${release.version} type-check and run`, packages, async () => {
    await using folder = await upgraded(release);
    await passAll(["--doc", "README.md", "docs/"], folder);
    await passAll(["--doc", "doc_comments/"], folder);
  });
}
