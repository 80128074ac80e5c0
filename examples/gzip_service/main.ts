// A service that compresses uploads on every core.
//
//   deno task start [--port N] [--diagnostics]
import { parseArgs } from "node:util";
import { HttpServer, Service } from "@weft/weft";
import { Jobs } from "./jobs.ts";
import { addRoutes } from "./routes.ts";

let service: Service;
try {
  const { values } = parseArgs({
    options: { port: { type: "string", default: "4004" }, diagnostics: { type: "boolean" } },
  });
  service = new Service({ stopOnSignals: true, diagnostics: values.diagnostics });
  const server = new HttpServer(service, { port: Number(values.port || NaN) });
  addRoutes(server, service, new Jobs(service));
  const url = await server.ready;
  console.log(`Listening on ${url}\nTry: curl --data-binary @README.md ${url}jobs`);
} catch (error) {
  console.error(`${(error as Error).message}\nUsage: deno task start [--port N] [--diagnostics]`);
  Deno.exit(1);
}
await service.run();
