// A project outside the checkout that has installed Weft's tarball with npm, as a user's has.
import { dirname, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { readdirSync } from "node:fs";
import { ROOT } from "../support/mod.ts";
import { CACHE, exec, install, nameOf, npmInstall } from "./runtimes.ts";
import { adapt, aliasOf, packagesOf } from "./stand_in/adapt.js";
import { DENO_ONLY } from "./suites.ts";

const CHECKOUT = fileURLToPath(ROOT);
export const ESBUILD = "esbuild@0.28.2";

export const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, `${entry.parentPath}/${entry.name}`)).sort();

async function write(path, text) {
  await Deno.mkdir(dirname(path), { recursive: true });
  await Deno.writeTextFile(path, text);
}

/** `await using project = await installTarball()`. Disposal removes `project.folder`. */
export async function installTarball() {
  await Deno.mkdir(CACHE, { recursive: true });
  const folder = await Deno.realPath(await Deno.makeTempDir({ dir: CACHE, prefix: "project-" }));
  const remove = () => Deno.remove(folder, { recursive: true });
  try {
    const pack = ["pack", "--allow-dirty", "--output", `${folder}/weft.tgz`];
    await exec(Deno.execPath(), pack, CHECKOUT);
    await write(`${folder}/package.json`, '{ "type": "module" }');
    await npmInstall("./weft.tgz", folder);
  } catch (error) {
    await remove();
    throw error;
  }
  return { folder, [Symbol.asyncDispose]: remove };
}

/** Makes an installed package importable in the project, under `alias`. */
export async function link(folder, specifier, alias = nameOf(specifier)) {
  const path = `${folder}/node_modules/${alias}`;
  await Deno.mkdir(dirname(path), { recursive: true });
  await Deno.symlink(`${await install(specifier)}/${nameOf(specifier)}`, path);
}

/**
 * Copies the tests and examples into `<project>/<runtime>/` for each runtime, adapted to it. In the
 * place of each source file stands one that re-exports the installed copy, for the few tests that
 * import a private module.
 */
export async function stageTests(project, runtimes) {
  const sources = new Map();
  for (const top of ["tests", "examples"]) {
    for (const file of filesIn(CHECKOUT + top).map((file) => `${top}/${file}`)) {
      if (DENO_ONLY.some((folder) => file.startsWith(folder))) continue;
      sources.set(file, await Deno.readTextFile(CHECKOUT + file));
    }
  }
  const packages = new Set([...sources.values()].flatMap(packagesOf));
  for (const specifier of packages) await link(project, specifier, aliasOf(specifier));
  await link(project, ESBUILD);
  const esbuild = await import(`npm:${ESBUILD}`);
  const installed = `${project}/node_modules/@weft/weft`;
  const modules = filesIn(installed).filter((file) => file.endsWith(".js"));
  for (const runtime of runtimes) {
    const root = `${project}/${runtime}`;
    await Deno.mkdir(`${root}/tmp`, { recursive: true });
    await write(`${root}/deno.json`, '{ "nodeModulesDir": "manual", "lock": false }');
    for (const file of modules) {
      await write(`${root}/${file.slice(0, -3)}.ts`, `export * from "${installed}/${file}";`);
    }
    for (const [file, source] of sources) {
      const isAdapted = file.endsWith(".ts") && !file.startsWith("tests/runtimes/stand_in/");
      const text = isAdapted ? await adapt(source, runtime, root, esbuild.transform) : source;
      await write(`${root}/${file}`, text);
    }
  }
  await esbuild.stop();
}
