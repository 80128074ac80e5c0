// A gateway in front of a slow, streaming API, such as a language model's. A small stand-in for
// that API runs beside it, and says a question back word by word.
//
//   deno run --allow-net --allow-env examples/gateway/main.ts [port]
//   curl -N -H 'X-Api-Key: demo' -d '{"question":"how are you"}' localhost:8000/v1/answers
import {
  HttpError,
  HttpServer,
  readJson,
  Semaphore,
  Service,
  sleepFor,
  sseResponse,
} from "@weft/weft";
import { socketEngine } from "@weft/weft/http/socket";
import { addGateway } from "./gateway.ts";

await using service = new Service({ stopOnSignals: true });

const standIn = new HttpServer(service, { port: 0 });
standIn.onHttpRequest("/", "POST", async (request) => {
  const question = (await readJson<{ question?: unknown } | null>(request))?.question;
  if (typeof question !== "string") throw new HttpError(422, "Ask a question");
  return sseResponse(async (out) => {
    for (const word of question.split(" ")) {
      await sleepFor(100).then(() => out.send({ data: word }));
    }
  });
});

const server = new HttpServer(service, {
  port: Number(Deno.args[0] ?? 8000),
  // This engine always notices a client that leaves while its request waits for a permit.
  engine: socketEngine,
  stallTimeout: 30_000,
  maxRequests: 1000,
});
addGateway(server, {
  upstream: await standIn.ready,
  calls: new Semaphore(8),
  maxWaiting: 100,
  users: new Map([["demo", "Ada"]]),
});
console.log(`Listening on ${await server.ready}`);
await service.run();
