// The runtimes that the suites run on, and the npm packages that they come from.
import { existsSync } from "node:fs";
import { tmpdir } from "node:os";

export const RUNTIMES = {
  node22: "node@22.23.3",
  node24: "node@24.21.0",
  bun: "bun@1.5.0",
  "deno2.7": "deno@2.7.14",
};

/** Installed packages stay here between runs. */
export const CACHE = `${tmpdir()}/weft-runtimes`;

export async function exec(command, args, cwd) {
  const { success, stderr } = await new Deno.Command(command, { args, cwd }).output();
  if (!success) {
    throw new Error(`${command} ${args[0]} failed:\n${new TextDecoder().decode(stderr)}`);
  }
}

export const npmInstall = (what, cwd) =>
  exec("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", what], cwd);

export const nameOf = (specifier) => specifier.slice(0, specifier.lastIndexOf("@"));

/** Installs `name@version` by itself, so that versions cannot clash. Returns its `node_modules`. */
export async function install(specifier) {
  const folder = `${CACHE}/packages/${specifier.replace("/", "+")}`;
  await Deno.mkdir(folder, { recursive: true });
  using lock = await Deno.open(`${folder}/lock`, { create: true, write: true });
  await lock.lock(true);
  if (!existsSync(`${folder}/installed`)) {
    // A runtime's package puts its binary in place with a script.
    const manifest = { allowScripts: { [nameOf(specifier)]: true } };
    await Deno.writeTextFile(`${folder}/package.json`, JSON.stringify(manifest));
    await npmInstall(specifier, folder);
    await Deno.writeTextFile(`${folder}/installed`, "");
  }
  return `${folder}/node_modules`;
}

/** The executable of a runtime, given as a key of `RUNTIMES` or as `name@version`. */
export async function binaryOf(runtime) {
  const specifier = RUNTIMES[runtime] ?? runtime;
  const modules = await install(specifier);
  // The command of an older `deno` package is a script that would stand between us and signals.
  if (nameOf(specifier) === "deno") return `${modules}/deno/deno`;
  return `${modules}/.bin/${nameOf(specifier)}`;
}
