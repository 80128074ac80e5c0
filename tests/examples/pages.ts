import { ROOT } from "../support/mod.ts";

export const read = (path) => Deno.readTextFileSync(new URL(path, ROOT));

/** The fenced blocks of some Markdown, in order. */
export function blocksOf(markdown) {
  return [...markdown.matchAll(/^```(\w+).*\n([^]*?)^```/gm)]
    .map(([, language, text]) => ({ language, text }));
}
