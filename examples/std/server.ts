// Serves static files with @std/http, and fetches one of them.
//
//   deno run --allow-net --allow-read examples/std/server.ts
import { HttpServer, Service } from "@weft/weft";
import { fetchText } from "./retry.ts";
import { serveFiles } from "./static_files.ts";

await using service = new Service();
const server = new HttpServer(service, { port: 0 });
serveFiles(server);
console.log(await fetchText(new URL("/static/index.html", await server.ready), 5000));
