// For tests that plant a stall or a deadlock, and look for its source line.
import assert from "node:assert/strict";
import { until } from "./mod.ts";

/** Keeps the event loop from running. */
export function block(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

const marks = new Map();

/** Remembers the caller's line under a name. It gives undefined, so it can be a last argument. */
export function mark(name) {
  const [, place] = /([\w.]+:\d+):\d+/.exec(new Error().stack.split("\n")[2]);
  marks.set(name, place);
}

/** Matches the file and line of a mark, with or without a column. */
export function at(name) {
  assert.ok(marks.has(name), `no line is marked "${name}"`);
  return new RegExp(`${marks.get(name)}\\b`);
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
