import { ROOT } from "../support/mod.ts";

export const SOURCE_FOLDERS = [
  "_internal",
  "_redis",
  "service",
  "sync",
  "channel",
  "rate_limit",
  "http",
  "diagnostics",
];

/** The paths, from the root, of the TypeScript files below a folder. */
export function* filesIn(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(new URL(folder, ROOT))) {
    if (isDirectory) yield* filesIn(`${folder}${name}/`);
    else if (name.endsWith(".ts")) yield folder + name;
  }
}
