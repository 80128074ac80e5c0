// The releases that today's source must stay compatible with, and the way to their files.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { ROOT } from "../../support/mod.ts";

/** Every guard runs once for each line. Add a line when a release is made. */
export const RELEASES = [
  { version: "0.1.0", commit: "a3ed12f6bc6e68e42cce8ef9feec20b9d229a46e" },
];

export const TODAY = fileURLToPath(ROOT).slice(0, -1);

export const configOf = (folder) => JSON.parse(Deno.readTextFileSync(`${folder}/deno.json`));

async function run(command, ...args) {
  const { success, stderr } = await new Deno.Command(command, { args, cwd: TODAY }).output();
  return { success, stderr: new TextDecoder().decode(stderr).trim() };
}

/** A temporary folder, which disposal removes. */
export async function tempFolder() {
  const path = await Deno.realPath(await Deno.makeTempDir({ prefix: "weft-guard-" }));
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}

/** The files of a release, taken from git's history into a temporary folder. */
export async function checkOut({ version, commit }) {
  const found = await run("git", "cat-file", "-e", `${commit}^{commit}`);
  if (!found.success) {
    throw new Error(
      `Cannot check out release ${version}: this copy of Weft lacks commit ${commit}. Run ` +
        "`git fetch --unshallow` in a shallow clone, or clone the repository with its history. " +
        `Git said: ${found.stderr}`,
    );
  }
  const folder = await tempFolder();
  const archive = `${folder.path}/release.tar`;
  const packed = await run("git", "archive", "--output", archive, commit);
  assert.ok(packed.success, packed.stderr);
  const unpacked = await run("tar", "-xf", archive, "-C", folder.path);
  assert.ok(unpacked.success, unpacked.stderr);
  await Deno.remove(archive);
  return folder;
}
