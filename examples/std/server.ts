// Weft beside the standard library. They meet through Request, Response and AbortSignal.
//
//   deno run --allow-net --allow-read examples/std/server.ts
import { deadline, retry } from "@std/async";
import { serveDir } from "@std/http";
import { fromFileUrl, join } from "@std/path";
import { httpRequest, HttpServer, interruptible, Service } from "@weft/weft";

const fsRoot = join(fromFileUrl(new URL(".", import.meta.url)), "public");

export function serveFiles(server: HttpServer): void {
  server.mount(
    "/static",
    (request) => serveDir(request, { fsRoot, urlRoot: "static", quiet: true }),
  );
}

/** Tries up to three times within `ms`. Interrupting the fiber ends the request and the retries. */
export function fetchText(url: URL, ms: number): Promise<string> {
  return interruptible((interrupted) => {
    const late = new AbortController();
    const signal = AbortSignal.any([interrupted, late.signal]);
    const attempts = retry(async () => {
      const reply = await httpRequest(url, { signal });
      if (!reply.ok) throw new Error(`${url} answered ${reply.status}`);
      return reply.text();
    }, { maxAttempts: 3, minTimeout: 10, signal });
    // deadline() only stops waiting, so the attempts are stopped here.
    return deadline(attempts, ms).finally(() => late.abort());
  });
}

if (import.meta.main) {
  await using service = new Service();
  const server = new HttpServer(service, { port: 0 });
  serveFiles(server);
  console.log(await fetchText(new URL("/static/index.html", await server.ready), 5000));
}
