// A REST API for notes, on SQLite. SIGTERM or Ctrl-C lets the requests in flight finish.
//
//   deno run --allow-net --allow-read --allow-write examples/rest_api/main.ts [--db FILE]
//   curl -d '{"name":"ada"}' localhost:8000/users
//   curl -H 'Authorization: Bearer TOKEN' -d '{"text":"Hello"}' localhost:8000/notes
//
// Its unit tests need no permission: deno test examples/rest_api/
import { parseArgs } from "node:util";
import { HttpServer, Service } from "@weft/weft";
import { addApi } from "./api.ts";
import { Store } from "./store.ts";

const { values: { port, db, origin } } = parseArgs({
  options: {
    port: { type: "string", default: "8000" },
    db: { type: "string", default: ":memory:" },
    origin: { type: "string", default: "http://localhost:3000" },
  },
});

using store = new Store(db);
await using service = new Service({ stopOnSignals: true });
const server = new HttpServer(service, { port: Number(port), requestBodyLimit: 16 * 1024 });
addApi(service, server, { store, origin, log: console.log });
console.log(`Listening on ${await server.ready}`);
await service.run();
