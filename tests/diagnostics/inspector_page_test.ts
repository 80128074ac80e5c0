import assert from "node:assert/strict";
import { HttpServer, Mutex, scope, Service, sleepFor } from "@weft/weft";
import { inspector } from "@weft/weft/inspect";
import * as core from "../../service/_core/mod.ts";
import { openBrowser } from "../support/browser.ts";
import { at, block, mark, readerOf } from "../support/diagnostics.ts";
import { until } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const HOSTILE = `</script><img src=x onerror=alert(1)> "&amp; \u202e${"w".repeat(5000)}`;

function plant(service) {
  const [stock, ledger] = [new Mutex(), new Mutex()];
  const checkout = service.execute(async function checkout() {
    using _stock = await stock.guard();
    await sleepFor(1);
    using _ledger = await ledger.guard(mark("checkout"));
  });
  service.execute(async function refund() {
    using _ledger = await ledger.guard();
    await sleepFor(1);
    using _stock = await stock.guard(mark("refund"));
  });
  service.execute({ name: "importer" }, () =>
    scope((group) => {
      for (const n of [1, 2, 3]) group.execute({ name: `file ${n}` }, sleepFor, 600_000);
    }));
  service.execute({ name: HOSTILE }, async () => {
    await sleepFor(1);
    block(120);
    await sleepFor(600_000);
  });
  return { checkout };
}

Deno.test({ name: "the inspector's page in Chromium", ...await needs("chromium") }, async (t) => {
  await using service = new Service({ diagnostics: true, onError() {} });
  const { checkout } = plant(service);
  const server = new HttpServer(service, { port: 0 })
    .mount(
      "/admin/weft",
      inspector(service, {
        allow: (_, { url }) => url.searchParams.get("token") === "secret",
      }),
    )
    .onHttpRequest("/report", "GET", async () => {
      await sleepFor(1);
      return (block(150), new Response(mark("report")));
    });
  const base = await server.ready;
  await using page = await openBrowser(new URL("/admin/weft?token=secret", base));
  const { textOf, shows } = readerOf(page);
  const selected = "#tree [aria-selected=true]";
  const KEYS = { ArrowLeft: 37, ArrowUp: 38, ArrowRight: 39, ArrowDown: 40, Escape: 27, Tab: 9 };
  const press = (key) => key === "Enter" ? page.press(key, 13, "\r") : page.press(key, KEYS[key]);
  const type = async (text) => {
    for (const key of text) await page.press(key, 0, key);
  };

  await t.step("finds the deadlock, with both source lines", async () => {
    await shows(".deadlock", /checkout at .* and refund at .* wait for each other/);
    assert.match(await textOf(".deadlock"), at("checkout"));
    assert.match(await textOf(".deadlock"), at("refund"));
    await shows("#tree", /checkout\s+1\s+deadlock\s+Mutex.lock\s+blocked by refund/);
  });

  await t.step("finds the stall, with its source line, and plots it and its request", async () => {
    await shows("#plots", /Loop delay/);
    await (await fetch(new URL("/report", base))).text();
    await shows("#findings", /GET \/report blocked the event loop for/);
    assert.match(await textOf("#findings"), at("report"));
    await shows("#routes", /GET \/report\s+[\d.]+\s+1\s+0\s/);
    // The scale has grown to hold the delay.
    await shows("#plots figure:nth-child(2) .top", /^[25]00 ms|\d s$/);
  });

  await t.step("shows names as text", async () => {
    for (const part of ["#tree", "#findings"]) {
      await until(async () => (await textOf(part)).includes(HOSTILE.slice(0, 100)));
    }
    assert.equal(await page.evaluate(() => document.querySelectorAll("img, script").length), 1);
  });

  await t.step("searches, folds and follows a blocker by keyboard", async () => {
    await type("/file");
    await shows("#summary", /^3 of 7 alive/);
    await press("ArrowDown");
    await shows(selected, /^importer/);
    await press("ArrowLeft");
    assert.doesNotMatch(await textOf("#tree"), /file/);
    await press("ArrowRight");
    await press("ArrowRight");
    await shows(selected, /^file #\s+3\s+sleepFor/);
    await shows("#detail", /Parent\s+importer[^]*In this group[^]*file 3/);

    await type("/checkout");
    await shows("#summary", /^1 of/);
    await press("ArrowDown");
    await shows("#detail", at("checkout"));
    for (const key of ["Enter", "Tab", "Enter"]) await press(key);
    await shows("#detail h2", /^refund/);
    assert.match(await textOf("#detail"), at("refund"));
    await press("Escape");
    assert.equal(await page.evaluate(() => document.activeElement.id), "tree");
  });

  await t.step("pauses, and then shows that the deadlock has ended", async () => {
    await type("p");
    await shows("#status", /paused/);
    checkout.cancel();
    await type("p");
    await shows("#findings", /Deadlock, ended/);
    await shows("#detail", /has ended/);
  });

  await t.step("fits a phone, is light or dark, and threw nothing", async () => {
    await page.send("Page.navigate", { url: `${base}admin/weft/?token=secret` });
    await shows("#tree", /onerror/);
    await page.resize(360, 640);
    await page.evaluate(() => document.querySelector("#tree .row").click());
    await shows("#detail", /onerror/);
    await page.evaluate(() => document.querySelectorAll("details").forEach((it) => it.open = true));
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    const backgrounds = new Set();
    for (const value of ["light", "dark"]) {
      const features = [{ name: "prefers-color-scheme", value }];
      await page.send("Emulation.setEmulatedMedia", { features });
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    }
    assert.equal(backgrounds.size, 2);
    assert.deepEqual(page.errors, []);
  });

  await t.step("says so when the service has stopped, and leaves nothing running", async () => {
    await service[Symbol.asyncDispose]();
    assert.equal(core.hasObservers, false);
    await shows("#status", /offline/);
    assert.match(await textOf("#tree"), /importer/);
  });
});
