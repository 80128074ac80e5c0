import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { ROOT } from "../support/mod.ts";

function* pagesIn(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    if (name === ".git" || name === "node_modules") continue;
    if (isDirectory) yield* pagesIn(new URL(`${name}/`, folder));
    else if (name.endsWith(".md")) yield new URL(name, folder);
  }
}

const proseOf = (page) => Deno.readTextFileSync(page).replace(/^ *```[^]*?^ *```/gm, "");

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page) {
  const anchors = new Set();
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.+)/gm)) {
    const slug = heading.replace(/\]\(.*?\)/g, "").toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    let anchor = slug;
    for (let n = 1; anchors.has(anchor); n++) anchor = `${slug}-${n}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** The relative targets of a page's links, images and link definitions. */
function targetsOf(page) {
  const links = proseOf(page).replace(/`[^`]*`/g, "").matchAll(/\]\(([^)\s]+)|^\[.+\]: (\S+)/gm);
  return [...links].map(([, inline, defined]) => inline ?? defined)
    .filter((target) => !URL.canParse(target));
}

function exists(url) {
  if (!existsSync(url)) return false;
  if (url.hash === "" || !url.pathname.endsWith(".md")) return true;
  return anchorsOf(url).has(decodeURIComponent(url.hash.slice(1)));
}

Deno.test("every relative link and anchor in a Markdown file exists", () => {
  const links = [...pagesIn(ROOT)]
    .flatMap((page) => targetsOf(page).map((target) => ({ page, target })));
  assert.ok(links.length > 0);
  const broken = links.filter(({ page, target }) => !exists(new URL(target, page)))
    .map(({ page, target }) => `${page.href.replace(ROOT.href, "")}: ${target}`);
  assert.deepEqual(broken, []);
});
