// The public API as text. `deno task api` writes it to api.txt, where a change shows in review.
import assert from "node:assert/strict";
import { dirname } from "node:path";
import { ROOT, runDeno } from "../support/mod.ts";
import { filesIn, SOURCE_FOLDERS } from "./files.ts";

export const SNAPSHOT = new URL("./api.txt", import.meta.url);
export const { exports: ENTRIES } = JSON.parse(await Deno.readTextFile(new URL("deno.json", ROOT)));

/** A copy of the source with no doc comments, so that `deno doc` prints the declarations alone. */
async function bareCopy() {
  const folder = await Deno.makeTempDir();
  for (const file of SOURCE_FOLDERS.flatMap((name) => [...filesIn(`${name}/`)])) {
    const source = await Deno.readTextFile(new URL(file, ROOT));
    await Deno.mkdir(dirname(`${folder}/${file}`), { recursive: true });
    await Deno.writeTextFile(`${folder}/${file}`, source.replace(/^ *\/\*\*[^]*?\*\//gm, ""));
  }
  return { folder, [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }) };
}

async function declarations(file, cwd) {
  const { code, stdout, stderr } = await runDeno(["doc", "--quiet", file], { cwd });
  assert.equal(code, 0, stderr);
  return stdout.split("\n").filter((line) => !/^(Defined in |\s*$|\s*private )/.test(line));
}

/** What a class inherits from a base that is not exported, which `deno doc` leaves out. */
function inherited(type) {
  const names = new Set();
  const ends = [Object.prototype, Error.prototype, null];
  for (let base = type.prototype; !ends.includes(base = Object.getPrototypeOf(base));) {
    for (const name of Object.getOwnPropertyNames(base)) {
      if (name !== "constructor") names.add(name);
    }
  }
  return [...names].sort();
}

export async function describeApi() {
  await using copy = await bareCopy();
  const sections = await Promise.all(
    Object.entries(ENTRIES).map(async ([path, file]) => {
      const values = await import(new URL(file, ROOT).href);
      // mod.ts is the sum of the others, so its names say all.
      const lines = path === "." ? Object.keys(values) : await declarations(file, copy.folder);
      for (const [name, value] of path === "." ? [] : Object.entries(values)) {
        const names = value.prototype === undefined ? [] : inherited(value);
        if (names.length > 0) lines.push(`${name} inherits ${names.join(", ")}`);
      }
      return `# @weft/weft${path.slice(1)}\n\n${lines.join("\n")}\n`;
    }),
  );
  return sections.join("\n");
}

if (import.meta.main) await Deno.writeTextFile(SNAPSHOT, await describeApi());
