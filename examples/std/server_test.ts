// deno task test:std
import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { deadline } from "@std/async";
import {
  FiberInterruptedError,
  HttpServer,
  ManualResetEvent,
  Service,
  TimeoutError,
} from "@weft/weft";
import { fetchText } from "./retry.ts";
import { serveFiles } from "./static_files.ts";

Deno.test("serveDir answers through a mount", async () => {
  await using service = new Service();
  const server = new HttpServer(service, { port: 0 });
  serveFiles(server);
  const url = new URL("/static/index.html", await server.ready);
  assertStringIncludes(await fetchText(url, 30_000), "Served by");
  assertEquals((await server.fetch(new Request(new URL("missing.txt", url)))).status, 404);
});

Deno.test("retry gets past a failing server", async () => {
  await using service = new Service();
  const server = new HttpServer(service, { port: 0 });
  let calls = 0;
  server.onHttpRequest("/", "GET", () => new Response("up", { status: ++calls < 3 ? 503 : 200 }));
  assertEquals([await fetchText(await server.ready, 30_000), calls], ["up", 3]);
});

Deno.test("a timeout and an interruption each end the attempts", async () => {
  await using service = new Service();
  const server = new HttpServer(service, { port: 0 });
  const [asked, testIsOver] = [new ManualResetEvent(), new ManualResetEvent()];
  server.onHttpRequest("/", "GET", async () => {
    asked.set();
    await testIsOver.wait();
    return new Response("late");
  });
  const url = await server.ready;

  const fiber = service.execute(fetchText, url, 30_000);
  await asked.wait();
  // deadline() only stops waiting, so the fiber still has to be interrupted.
  await assertRejects(() => deadline(fiber.join(), 10), DOMException);
  fiber.interrupt();
  await assertRejects(() => fiber.join(), FiberInterruptedError);
  await assertRejects(() => fetchText(url, 20), TimeoutError);
  testIsOver.set();
});
