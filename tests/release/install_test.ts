// A program outside the checkout gets Weft in each of the ways that the README gives.
import assert from "node:assert/strict";
import { ROOT, runDeno } from "../support/mod.ts";
import { needs } from "../support/system.ts";

const program = (specifier) => `
  import { httpRequest, HttpServer, Service, sleepFor, ThreadChannel } from "${specifier}";

  await using service = new Service();
  const server = new HttpServer(service, { port: 0 });
  server.onHttpRequest("/square/<int>", "GET", async (_request, [n]) => {
    const channel = new ThreadChannel<number>(1);
    await service.async((channel, n) => channel.push(n * n), channel, n);
    return Response.json(await channel.valuePop());
  });
  const fiber = service.execute(async () => {
    await sleepFor(1);
    return await httpRequest(new URL("/square/7", await server.ready));
  });
  console.log(await (await fiber).text());
`;

async function project() {
  const folder = await Deno.makeTempDir();
  return {
    folder,
    async exec(command, ...args) {
      const { success, stderr } = await new Deno.Command(command, { args, cwd: folder }).output();
      assert.ok(success, new TextDecoder().decode(stderr));
    },
    async assertRuns(specifier, ...flags) {
      await Deno.writeTextFile(`${folder}/main.ts`, program(specifier));
      const args = ["run", "--quiet", "--no-prompt", "--allow-net=127.0.0.1", ...flags, "main.ts"];
      const { code, stdout, stderr } = await runDeno(args, { cwd: folder });
      assert.deepEqual([code, stdout + stderr], [0, "49\n"]);
    },
    [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }),
  };
}

Deno.test(
  { name: "a program runs on a git clone, imported by path", ...await needs("git") },
  async () => {
    await using app = await project();
    await app.exec("git", "clone", "--quiet", ROOT.href, "weft");
    await app.assertRuns("./weft/mod.ts", "--allow-read=weft");
  },
);

Deno.test("a program runs on Weft imported from an HTTP URL", async () => {
  await using app = await project();
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) => {
      const source = await Deno.readFile(new URL(`.${new URL(url).pathname}`, ROOT));
      return new Response(source, { headers: { "content-type": "application/typescript" } });
    },
  );
  const host = `127.0.0.1:${server.addr.port}`;
  await app.assertRuns(
    `http://${host}/mod.ts`,
    `--allow-import=${host}`,
    `--reload=http://${host}`,
  );
});

Deno.test({
  name: "a program runs on the `deno pack` tarball, installed with npm",
  ...await needs("npm"),
}, async () => {
  await using app = await project();
  const packed = await runDeno(["pack", "--allow-dirty", "--output", `${app.folder}/weft.tgz`]);
  assert.equal(packed.code, 0, packed.stderr);
  await Deno.writeTextFile(`${app.folder}/package.json`, '{ "type": "module" }');
  await app.exec("npm", "install", "--prefer-offline", "--no-audit", "--no-fund", "./weft.tgz");
  await app.assertRuns("@weft/weft", "--allow-read=node_modules", "--check");
});

Deno.test("`deno publish` finds no slow type, and takes only the module's own files", async () => {
  const { code, stderr } = await runDeno(["publish", "--dry-run", "--allow-dirty"]);
  assert.equal(code, 0, stderr);
  const files = stderr.match(/file:\S+/g).map((url) => url.replace(ROOT.href, ""));
  assert.ok(files.includes("mod.ts"));
  const OWN =
    /^(deno\.json|mod\.ts|README\.md|LICENSE|(_internal|_redis|service|sync|channel|rate_limit|http|diagnostics)\/.*\.ts)$/;
  assert.deepEqual(files.filter((file) => !OWN.test(file)), []);
});
