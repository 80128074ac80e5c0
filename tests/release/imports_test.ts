import assert from "node:assert/strict";
import { ROOT, runDeno } from "../support/mod.ts";
import { filesIn } from "./files.ts";

/** The other folders that each may import. */
const MAY_IMPORT = {
  _internal: [],
  service: ["_internal"],
  _redis: ["_internal", "service"],
  sync: ["_internal", "service"],
  channel: ["_internal", "service", "_redis", "sync"],
  rate_limit: ["_internal", "service", "_redis", "sync"],
  http: ["_internal", "service", "sync", "channel", "rate_limit"],
};

/** Each import of the files in a folder: a path from the root, or a bare specifier. */
function importsOf(folder) {
  return [...filesIn(`${folder}/`)].flatMap((file) => {
    const url = new URL(file, ROOT);
    const code = Deno.readTextFileSync(url).replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
    return [...code.matchAll(/(?:\bfrom |^import |\bimport\()"([^"]+)"[;)]/gm)].map((
      [, specifier],
    ) => ({
      file,
      target: specifier.startsWith(".")
        ? new URL(specifier, url).href.replace(ROOT.href, "")
        : specifier,
    }));
  });
}

for (const [folder, others] of Object.entries(MAY_IMPORT)) {
  Deno.test(`${folder}/ imports only from ${[folder, ...others].join(", ")} and the runtime`, () => {
    const imports = importsOf(folder);
    assert.ok(imports.length > 0);
    const strays = imports.filter(({ file, target }) =>
      !target.startsWith("node:") && ![folder, ...others].includes(target.split("/")[0]) &&
      !(file.startsWith("http/engine/socket/") && /^npm:ws@/.test(target))
    );
    assert.deepEqual(strays, []);
  });
}

/** The other parts of http/ that each part may import, besides the files at the top of http/. */
const HTTP_MAY_IMPORT = {
  "engine": [],
  "engine/deno": ["engine"],
  "engine/socket": ["engine"],
  "socket": ["engine", "engine/socket"],
  "websocket": ["engine", "engine/deno"],
  "server": ["engine", "engine/deno", "websocket"],
  "middleware": ["server"],
  "streaming": ["server"],
  "client": ["streaming"],
};

Deno.test("the parts of http/ import in one direction, and an engine only by its mod.ts", () => {
  const partOf = (path) => path.split("/").slice(1, -1).join("/");
  const crossings = importsOf("http").filter(({ file, target }) =>
    file !== "http/mod.ts" && target.startsWith("http/") &&
    !["", partOf(file)].includes(partOf(target))
  );
  assert.ok(crossings.length > 0);
  const strays = crossings.filter(({ file, target }) =>
    !HTTP_MAY_IMPORT[partOf(file)]?.includes(partOf(target)) ||
    (partOf(target).startsWith("engine/") && !target.endsWith("/mod.ts"))
  );
  assert.deepEqual(strays, []);
});

Deno.test("examples reach Weft by its public names alone", () => {
  const strays = importsOf("examples").filter(({ target }) =>
    !/^(@weft\/weft|@std\/|node:|npm:|examples\/)/.test(target)
  );
  assert.deepEqual(strays, []);
});

Deno.test("mod.ts loads no package, and none of the subpaths that stand outside it", async () => {
  const { stdout } = await runDeno(["info", "--json", "--no-config", "mod.ts"]);
  const modules = JSON.parse(stdout).modules.map(({ specifier }) => specifier);
  assert.ok(modules.includes(new URL("service/service.ts", ROOT).href));
  const strays = modules.map((url) => url.replace(ROOT.href, ""))
    .filter((path) => /^(npm|jsr|https?):|(^|\/)(testing|socket|_?redis)\//.test(path));
  assert.deepEqual(strays, []);
});
