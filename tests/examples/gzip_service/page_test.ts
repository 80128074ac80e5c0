import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { openBrowser } from "../../support/browser.ts";
import { until } from "../../support/mod.ts";
import { needs } from "../../support/system.ts";
import { sample, startService } from "./support.ts";

const HOSTILE = "<img src=x onerror=alert(1)> & co.txt";

Deno.test({ name: "gzip service: the page in Chromium", ...await needs("chromium") }, async (t) => {
  await using service = await startService();
  await using page = await openBrowser(service.url);
  const textOf = (selector) =>
    page.evaluate(`() => document.querySelector(${JSON.stringify(selector)})?.innerText ?? ""`);
  const shows = (selector, pattern) =>
    until(async () => pattern.test(await textOf(selector)), `${selector} shows ${pattern}`, 60_000);
  const focused = () =>
    page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.id);
  const [tab, enter] = [() => page.press("Tab", 9), () => page.press("Enter", 13, "\r")];
  const write = async (name, bytes) => {
    await Deno.writeFile(`${page.folder}/${name}`, bytes);
    return `${page.folder}/${name}`;
  };
  const text = new TextEncoder().encode("warp and weft\n".repeat(1000));

  await t.step("shows the queue with its marks, and the fibers", async () => {
    await shows("#fibers", /^[1-9]\d* alive/);
    const marks = () =>
      [...document.querySelectorAll("#slots span")].map((s) => s.dataset.mark ?? "");
    assert.deepEqual(await page.evaluate(marks), ["", "low", "", "", "", "", "", "high"]);
  });

  await t.step("compresses a dropped file, whose name stays text", async () => {
    await page.drop([await write(HOSTILE, text)], 200, 180);
    await shows("#jobs .state", /^Done/);
    assert.equal(await textOf("#jobs .name"), HOSTILE);
    assert.equal(await page.evaluate(() => document.querySelectorAll("img").length), 0);
  });

  await t.step("downloads it by keyboard", async () => {
    await tab();
    assert.equal(await focused(), "files");
    await tab();
    assert.equal(await focused(), `Download ${HOSTILE}.gz`);
    await enter();
    const find = () => [...Deno.readDirSync(page.folder)].find(({ name }) => name.endsWith(".gz"));
    // Chromium first takes the name with an empty file, and then moves the download there.
    await until(() => find() && Deno.statSync(`${page.folder}/${find().name}`).size > 0);
    const download = await Deno.readFile(`${page.folder}/${find().name}`);
    assert.deepEqual(new Uint8Array(gunzipSync(download)), text);
  });

  await t.step("shows progress, and cancels by keyboard", async () => {
    const large = await write("large.bin", await sample(80 << 20));
    await page.drop([large], 200, 180);
    await tab();
    assert.equal(await focused(), "Cancel large.bin");
    await shows("#jobs li:last-child .state", /^Compressing/);
    await enter();
    await shows("#jobs li:last-child .state", /^Cancelled/);
    assert.equal(await focused(), "files");
  });

  await t.step("fits a phone, and threw nothing", async () => {
    await page.resize(360, 640);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    assert.deepEqual(page.errors, []);
  });

  await t.step("links to the inspector, which shows the fibers", async () => {
    const url = await page.evaluate(() => document.querySelector("a[target]").href);
    await page.send("Page.navigate", { url });
    await shows("#tree", /compressor\s+\d+\s+BoundedChannel.pop/);
    await shows("#notice", /diagnostics: true/);
    assert.deepEqual(page.errors, []);
  });
});
