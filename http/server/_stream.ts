// Makes a streamed response, and finds who owns its producer: a request, or else a service.
import { checkFunction, mismatch } from "../../_internal/check.ts";
import { currentFiber, FiberCore, type ServiceCore } from "../../service/_core/mod.ts";
import { Service, serviceCoreOf } from "../../service/service.ts";
import { declaredLength } from "../_declared_length.ts";
import { type Lifecycle, ServerFiber } from "./_lifecycle.ts";
import { Producer, type ProducerOwner, type StopMode } from "./_producer.ts";
import type { ByteWriter } from "./types.ts";

type Produce = (out: ByteWriter) => unknown;

/** A request, as the streams that are made for it see it. */
export interface StreamingRequest {
  readonly name: string | undefined;
  readonly isHead: boolean;
  readonly lifetime: ProducerOwner;
}

/** A fiber that works for one request: its handler, or the producer of one of its streams. */
export class RequestFiber extends ServerFiber {
  constructor(
    server: Lifecycle,
    readonly request: StreamingRequest,
    body: (argument: never) => unknown,
    args: unknown[],
    options: { name?: string },
  ) {
    super(server, body, args, options);
  }
}

const STOP_MODES = ["finish", "break", "end"];

/** Runs the streams that are made outside any fiber, as in a plain `Deno.serve` handler. */
let fallbackService: ServiceCore | undefined;

/** `epilogue` is text that ends the body whenever that ends cleanly, as it may at a stop. */
export function createStream(
  action: string,
  produce: Produce,
  init: ResponseInit & { onStop?: StopMode } | undefined,
  epilogue = "",
): Response {
  checkFunction(action, "produce", produce);
  const onStop = init?.onStop;
  if (onStop !== undefined && !STOP_MODES.includes(onStop)) {
    throw new TypeError(mismatch(action, "onStop", '"finish", "break" or "end"', onStop));
  }
  const creator = currentFiber();
  let fiber = creator;
  // The handler may be inside a scope, its own or a middleware's, so look for the request's fiber.
  while (!(fiber instanceof RequestFiber) && fiber?.parent) fiber = fiber.parent;
  const run = fiber instanceof RequestFiber ? inRequest(fiber, produce) : inService(
    creator?.service ?? (fallbackService ??= serviceCoreOf(new Service(), action)),
    produce,
  );
  const { readable } = new Producer((producer) => {
    // The headers are read this late because the handler may set them after it made the response.
    const { headers } = response;
    const length = declaredLength(headers) ?? Infinity;
    producer.rules = { onStop: onStop ?? defaultStopMode(headers), length, epilogue };
    run(producer);
  });
  const response = new Response(readable, init);
  return response;
}

function defaultStopMode(headers: Headers): StopMode {
  if (headers.has("content-length")) return "finish";
  // These types are feeds, which have no end that a client could miss.
  const isFeed = /^(multipart\/x-mixed-replace|text\/event-stream)\b/i;
  return isFeed.test(headers.get("content-type") ?? "") ? "end" : "break";
}

function inRequest({ server, request }: RequestFiber, produce: Produce): (it: Producer) => void {
  const { name, isHead, lifetime } = request;
  return (producer) => {
    if (isHead) return producer.skip(true);
    producer.run(new RequestFiber(server, request, produce, [producer.writer], { name }), lifetime);
  };
}

/** With no server to end it, the stream itself listens for the service's stop. */
function inService(service: ServiceCore, produce: Produce): (it: Producer) => void {
  return (producer) => {
    if (service.hasCancelledFibers) return producer.skip(producer.rules.onStop === "end");
    const { promise: ended, resolve } = Promise.withResolvers<void>();
    const drain =
      () => (producer.end(), producer.rules.onStop === "finish" ? ended : Promise.resolve());
    const resource = { keepsRunning: false, drain };
    producer.run(new FiberCore(service, produce, [producer.writer], { name: "stream" }), {
      add: () => service.phase === "open" ? service.addResource(resource) : producer.end(),
      remove: () => resolve(service.removeResource(resource)),
    });
  };
}
