// Answers errors as JSON, the server's own 404 included.
//
//   deno run examples/recipes/json_errors.ts
import { HttpError, HttpServer, Service } from "@weft/weft";

function jsonError(status: number, error: string, original?: Headers): Response {
  const headers = new Headers(original); // This keeps Allow, Retry-After and the like.
  headers.delete("content-type");
  headers.delete("content-length");
  return Response.json({ error }, { status, headers });
}

await using service = new Service();
const server = new HttpServer(service, {
  listen: false,
  onError(error) {
    console.error(error);
    return jsonError(500, "Something went wrong");
  },
});
server.use(async (_request, _context, next) => {
  try {
    const response = await next();
    if (![404, 405, 413].includes(response.status)) return response;
    return jsonError(response.status, await response.text(), response.headers);
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    if (error.status >= 500) console.error(error); // Weft does not report what you catch.
    return jsonError(error.status, error.message, error.headers);
  }
});
server.onHttpRequest("/notes/<int>", "GET", (_request, [id]) => {
  throw new HttpError(403, `Note ${id} is private`);
});

for (const path of ["/notes/7", "/nowhere"]) {
  const reply = await server.fetch(new Request(`http://localhost${path}`));
  console.log(reply.status, await reply.text());
}
