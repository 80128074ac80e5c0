// Mounts the file server of @std/http, which needs --allow-read for the folder.

import { serveDir } from "@std/http";
import type { HttpServer } from "@weft/weft";

/** Serves the folder `public`, which is next to this module, under /static. */
export function serveFiles(server: HttpServer): void {
  const options = { fsRoot: `${import.meta.dirname}/public`, urlRoot: "static", quiet: true };
  server.mount("/static", (request) => serveDir(request, options));
}
