import { checkFunction } from "../../_internal/check.ts";
import { currentFiber, FiberCore, type ServiceCore } from "../../service/_core/mod.ts";
import { Service, serviceCoreOf } from "../../service/service.ts";
import { ServerFiber } from "./_lifecycle.ts";
import { Producer } from "./_producer.ts";
import type { ByteWriter } from "./types.ts";

export type { ByteWriter };

/** Runs the streams that are made outside any fiber, as in a plain `Deno.serve` handler. */
let fallbackService: ServiceCore | undefined;

/**
 * A response whose body `produce` writes over time. It runs as a fiber from when the body is first
 * read, and so never for a HEAD request or a response that is dropped. It is cancelled when the
 * client leaves or the server stops. If it throws, the service is told and the body breaks off.
 *
 * ```ts
 * import { sleepFor, streamResponse } from "@weft/weft";
 *
 * const response = streamResponse(async (out) => {
 *   for (let n = 3; n > 0; n--) {
 *     await out.write(`${n}\n`);
 *     await sleepFor(1);
 *   }
 * }, { headers: { "content-type": "text/plain" } });
 * console.log(await response.text());
 * ```
 */
export function streamResponse(
  produce: (out: ByteWriter) => unknown,
  init?: ResponseInit,
): Response {
  const action = "create a stream response";
  checkFunction(action, "produce", produce);
  const creator = currentFiber();
  let request = creator;
  // The handler may be inside a scope, its own or a middleware's, so look for the request's fiber.
  while (!(request instanceof ServerFiber) && request?.parent) request = request.parent;
  const start = request instanceof ServerFiber ? inServer(request, produce) : inService(
    creator?.service ?? (fallbackService ??= serviceCoreOf(new Service(), action)),
    produce,
  );
  return new Response(new Producer(start).readable, init);
}

type Start = (producer: Producer) => void;

function inServer(
  { server, name, isHead }: ServerFiber,
  produce: (out: ByteWriter) => unknown,
): Start {
  return (producer) => {
    if (isHead) return producer.end();
    producer.run(new ServerFiber(server, produce, [producer.writer], { name }), server);
  };
}

/** With no server to end it, the stream itself listens for the service's stop. */
function inService(service: ServiceCore, produce: (out: ByteWriter) => unknown): Start {
  return (producer) => {
    if (service.phase !== "open") return producer.end();
    const resource = { keepsRunning: false, drain: () => Promise.resolve(producer.end()) };
    producer.run(new FiberCore(service, produce, [producer.writer], { name: "stream" }), {
      add: () => service.addResource(resource),
      remove: () => service.removeResource(resource),
    });
  };
}
