// Runs the servers on Node, in a project that has installed Weft's tarball as a user's has.
import { installTarball } from "../tests/runtimes/project.ts";
import { binaryOf } from "../tests/runtimes/runtimes.ts";
import { output, pathOf } from "./process.ts";

/** An import from npm, which Node takes without its prefix and its version. */
const NPM_IMPORT = /"npm:((@?[^@"]+)@[^"]+)"/g;

async function install(): Promise<string[]> {
  const { folder } = await installTarball();
  addEventListener("unload", () => Deno.removeSync(folder, { recursive: true }));
  await Deno.copyFile(pathOf("./answer.mjs"), `${folder}/answer.mjs`);
  await Deno.mkdir(`${folder}/servers`);
  const packages = new Set<string>();
  for await (const { name } of Deno.readDir(pathOf("./servers"))) {
    const source = await Deno.readTextFile(pathOf(`./servers/${name}`));
    for (const [, specifier] of source.matchAll(NPM_IMPORT)) packages.add(specifier);
    await Deno.writeTextFile(`${folder}/servers/${name}`, source.replace(NPM_IMPORT, '"$2"'));
  }
  await output(["npm", "install", "--silent", "--prefix", folder, ...packages]);
  return [await binaryOf("node24"), `${folder}/servers/main.ts`];
}

let command: Promise<string[]> | undefined;

/** The command that runs `servers/main.ts` on Node 24. */
export async function nodeServer(...args: string[]): Promise<string[]> {
  return [...await (command ??= install()), ...args];
}
