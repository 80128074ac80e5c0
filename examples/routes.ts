// Typed routes, query parameters, a request body and middleware. Ctrl-C stops it gracefully.
//
//   deno run --allow-net examples/routes.ts [port]
//   curl "http://127.0.0.1:4004/hello/Ada/3?greeting=Welcome"
import { HttpServer, Service } from "@weft/weft";

const service = new Service();
const server = new HttpServer(service, { port: Number(Deno.args[0] ?? 4004) });

server.use(async (request, { url }, next) => {
  const response = await next();
  console.log(`${request.method} ${url.pathname} ${response.status}`);
  return response;
});

// `name` is a string and `visits` a number, by the pattern alone.
server.onHttpRequest("/hello/<string>/<int>", "GET", (_request, [name, visits], { url }) => {
  const greeting = url.searchParams.get("greeting") ?? "Hello";
  return new Response(`${greeting}, ${name}! This is visit ${visits + 1}.\n`);
});

server.onHttpRequest("/files/<path>", "GET", (_request, [path]) => Response.json({ path }));

server.onHttpRequest(/^\/(\d{4})-(\d\d)$/, "GET", (_request, [year, month]) => {
  return Response.json({ year, month });
});

server.onHttpRequest("/shout", "POST", async (request) => {
  return new Response((await request.text()).toUpperCase());
}, { requestBodyLimit: 1024 });

Deno.addSignalListener("SIGINT", () => service.stop());
console.log(`Listening on ${await server.ready}`);
await service.run();
