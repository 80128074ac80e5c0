import assert from "node:assert/strict";
import { ROOT, runDeno } from "../support/mod.ts";
import { filesIn, SOURCE_FOLDERS } from "./files.ts";

/** The other folders that each may import. */
const MAY_IMPORT = {
  _internal: [],
  service: ["_internal"],
  _redis: ["_internal", "service"],
  sync: ["_internal", "service"],
  channel: ["_internal", "service", "_redis", "sync"],
  rate_limit: ["_internal", "service", "_redis", "sync"],
  http: ["_internal", "service", "sync", "channel", "rate_limit"],
  diagnostics: ["_internal", "service", "http"],
};

const IMPORT = /^(?:import|export) (type )?(?:[^;]*? from )?"([^"]+)";|\bimport\("([^"]+)"\)/gm;

/** Each import of the files in a folder: a path from the root, or a bare specifier. */
function importsOf(folder) {
  return [...filesIn(`${folder}/`)].flatMap((file) => {
    const url = new URL(file, ROOT);
    const code = Deno.readTextFileSync(url).replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
    return [...code.matchAll(IMPORT)].map(([, type, named, dynamic]) => {
      const specifier = named ?? dynamic;
      const isRelative = specifier.startsWith(".");
      const target = isRelative ? new URL(specifier, url).href.replace(ROOT.href, "") : specifier;
      return { file, target, isTypeOnly: type !== undefined, isLazy: named === undefined };
    });
  });
}

const ALL = SOURCE_FOLDERS.flatMap(importsOf);
const CORE = "service/_core/";
const THREADS = "service/threads/";

/** A chain of these imports that leads back to its first file, if there is one. */
function findCircle(imports) {
  const byFile = Map.groupBy(imports, ({ file }) => file);
  const cleared = new Set();
  function follow(file, chain) {
    if (chain.includes(file)) return [...chain.slice(chain.indexOf(file)), file];
    for (const { target } of cleared.has(file) ? [] : byFile.get(file) ?? []) {
      const circle = follow(target, [...chain, file]);
      if (circle !== undefined) return circle;
    }
    cleared.add(file);
  }
  return byFile.keys().map((file) => follow(file, [])).find(Boolean);
}

Deno.test("no import at run time is part of a circle", () => {
  assert.equal(findCircle(ALL.filter(({ isTypeOnly }) => !isTypeOnly)), undefined);
});

Deno.test("circles of types stay inside the core", () => {
  assert.ok(findCircle(ALL.filter(({ file }) => file.startsWith(CORE))));
  // The released signatures make one more: a Service returns Fibers and takes an algorithm, and
  // `Fiber.service`, `pickNext` and `getCurrentService` name Service in turn.
  const NAMING_SERVICE = [
    "service/fiber.ts",
    "service/scheduling.ts",
    "service/current_service.ts",
  ];
  const others = ALL.filter(({ file, target, isTypeOnly }) =>
    !file.startsWith(CORE) &&
    !(isTypeOnly && target === "service/service.ts" && NAMING_SERVICE.includes(file))
  );
  assert.equal(findCircle(others), undefined);
});

Deno.test("the core knows no thread and no public class, and the threads only the core", () => {
  const mayImport = (folder, ...allowed) =>
    ALL.filter(({ file, target }) =>
      file.startsWith(folder) && ![folder, ...allowed].some((start) => target.startsWith(start))
    );
  assert.deepEqual(mayImport(CORE, "_internal/"), []);
  assert.deepEqual(mayImport(THREADS, "_internal/", CORE, "node:"), []);
});

Deno.test("the core and the threads are entered by their doors alone", () => {
  const entering = (folder) =>
    ALL.filter(({ file, target }) => target.startsWith(folder) && !file.startsWith(folder));
  assert.deepEqual(new Set(entering(CORE).map(({ target }) => target)), new Set([`${CORE}mod.ts`]));
  const ON_WORKERS = ["service/_worker_main.ts", "service/_calling_service.ts"];
  const strays = entering(THREADS).filter(({ file, target }) =>
    target !== THREADS + (/^service\/[^/]+$/.test(file) ? "spawn.ts" : "mod.ts") &&
    !(ON_WORKERS.includes(file) && target === `${THREADS}worker/mod.ts`)
  );
  assert.deepEqual(strays, []);
});

Deno.test("other folders import no private file of service/", () => {
  const strays = ALL.filter(({ file, target }) =>
    !file.startsWith("service/") && /^service\/_[^/]+$/.test(target)
  );
  assert.deepEqual(strays, []);
});

Deno.test("a primitive imports one file of service/, and sync/ loads no pool or HTTP", async () => {
  const semaphore = ALL.filter(({ file }) => file === "sync/semaphore.ts").map((it) => it.target);
  assert.deepEqual(semaphore.filter((target) => target.startsWith("service/")), [`${CORE}mod.ts`]);
  const modules = await modulesOf("sync/mod.ts");
  assert.ok(modules.includes("sync/thread_mutex.ts"));
  const HEAVY = /^http\/|^service\/[^/]+$|^service\/threads\/(pool\/|worker\/|thread)/;
  assert.deepEqual(modules.filter((path) => HEAVY.test(path)), []);
});

/** All that Deno loads for an entry, the targets of dynamic imports included. */
async function modulesOf(entry) {
  const { stdout } = await runDeno(["info", "--json", "--no-config", entry]);
  return JSON.parse(stdout).modules.map(({ specifier }) => specifier.replace(ROOT.href, ""));
}

/** A thread imports these when such an object first reaches it. */
const SHARED_CLASSES = [
  "channel/thread_channel.ts",
  "rate_limit/thread_rate_limiter.ts",
  "sync/thread_mutex.ts",
];

/** The files that are run when `entry` is imported. */
function loadedBy(entry) {
  const files = new Set([entry]);
  const eager = [
    ...ALL,
    ...["service", "sync", "channel", "rate_limit", "http"].map((folder) => ({
      file: "mod.ts",
      target: `${folder}/mod.ts`,
    })),
  ].filter((it) => !it.isTypeOnly && !it.isLazy);
  for (const each of files) {
    for (const { file, target } of eager) if (file === each) files.add(target);
  }
  return [...files];
}

Deno.test("the main thread loads none of a worker's code, and a worker no primitive or HTTP", () => {
  const [main, worker] = [loadedBy("mod.ts"), loadedBy("service/_worker_main.ts")];
  const isOfWorker = (path) => path.startsWith(`${THREADS}worker/`);
  assert.ok(main.includes("sync/mutex.ts") && worker.some(isOfWorker));
  assert.deepEqual(main.filter(isOfWorker), []);
  assert.deepEqual(worker.filter((path) => !/^(service\/|_internal\/|node:)/.test(path)), []);
});

for (const [folder, others] of Object.entries(MAY_IMPORT)) {
  Deno.test(`${folder}/ imports only from ${[folder, ...others].join(", ")} and the runtime`, () => {
    const imports = importsOf(folder);
    assert.ok(imports.length > 0);
    const strays = imports.filter(({ file, target, isLazy }) =>
      !(isLazy && file === "service/_thread_setup.ts" && SHARED_CLASSES.includes(target)) &&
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
  const modules = await modulesOf("mod.ts");
  assert.ok(modules.includes("service/service.ts"));
  const strays = modules.filter((path) =>
    /^(npm|jsr|https?):|(^|\/)(testing|socket|_?redis)\//.test(path)
  );
  assert.deepEqual(strays, []);
});
