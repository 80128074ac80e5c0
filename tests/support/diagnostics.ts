// For tests that plant a stall or a deadlock, and look for its source line.
import assert from "node:assert/strict";
import { until } from "./mod.ts";

/** Keeps the event loop from running. */
export function block(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

/** Matches a frame on the line of the file at `url` that ends in the comment `// mark`. */
export function lineOf(url, mark) {
  const lines = Deno.readTextFileSync(new URL(url)).split("\n");
  const index = lines.findIndex((line) => line.endsWith(`// ${mark}`));
  assert.ok(index >= 0, `no line is marked "${mark}"`);
  return new RegExp(`${url.split("/").at(-1)}:${index + 1}:`);
}

/** Reads the text of a page from `openBrowser`, or waits until it matches. */
export function readerOf(page) {
  const textOf = async (selector) =>
    await page.evaluate(`() => document.querySelector(${JSON.stringify(selector)})?.innerText`) ??
      "";
  const shows = (selector, pattern) =>
    until(async () => pattern.test(await textOf(selector)), `${selector} shows ${pattern}`, 60_000);
  return { textOf, shows };
}
