// What runs on the other runtimes, and what does not.
import { THREAD_EXCLUSIONS } from "./thread_exclusions.ts";

/** The starts of the paths that `deno task test:runtimes` runs when it is given none. */
export const SUITES = [
  "tests/guarantees_test.ts",
  "tests/channel/",
  "tests/rate_limit/",
  "tests/redis/consume_test.ts",
  "tests/redis/lease_test.ts",
  "tests/sync/",
  "tests/service/threads/",
  ...["event_loop", "guarantees", "interruption", "map_concurrent", "migration", "scope"]
    .concat("service", "signals", "tree", "with_timeout", "testing/simulate")
    .map((name) => `tests/service/${name}_test.ts`),
  ...["context", "lifecycle", "lifetime", "limits", "middleware", "proxies", "raw", "stream"]
    .concat("stream_ends", "websocket", "websocket_waits")
    .concat("client/connect_sse", "client/http_request", "client/http_request_multipart")
    .concat("client/private_ca", "streaming/sse_response")
    .map((name) => `tests/http/${name}_test.ts`),
  ...["deadlock", "diagnostics", "stats"].map((name) => `tests/service/${name}_test.ts`),
  "tests/diagnostics/inspector_test.ts",
  "tests/diagnostics/otel/instrument_test.ts",
  "tests/diagnostics/otel/instrumentation_http_test.ts",
  "tests/diagnostics/otel/messaging_test.ts",
  "tests/runtimes/",
];

/** Of those files, the slow ones, with the runtimes that run them unless they are named. */
export const SAMPLED = {
  "tests/service/threads/bundle_test.ts": ["node22", "bun"],
  "tests/service/threads/crossing_test.ts": ["node22", "bun", "deno2.7"],
  "tests/service/event_loop_test.ts": ["node22", "bun"],
  "tests/service/map_concurrent_test.ts": ["node22", "bun"],
  "tests/service/signals_test.ts": ["node22", "bun"],
  "tests/sync/many_waiters_test.ts": ["bun"],
};

/** These check the checkout and its programs, and no runtime. The examples are written for Deno. */
export const DENO_ONLY = [
  "examples/std/",
  "tests/examples/",
  "tests/release/",
  "tests/scale/",
  "tests/soak/",
];

const NODE = ["node22", "node24"];
const NOT_DENO = [...NODE, "bun"];
const ALL = [...NOT_DENO, "deno2.7"];

/**
 * Each entry has the runtimes, the reason, and for each file the starts of the names of the tests
 * that are left out there. A step is named "its test > its own name", and "" is the whole file.
 * A name that matches no test fails the run.
 *
 * A reason is either `tools`, if the test's own means do not exist there, or `lacks`, which is the
 * start of a row in the table of docs/runtimes.md.
 */
export const EXCLUSIONS = [
  ...THREAD_EXCLUSIONS,
  {
    on: ["bun"],
    lacks: "promise hooks for `diagnostics`",
    tests: {
      "tests/service/deadlock_test.ts": [
        "no deadlock: a race with a foreign promise",
        "no deadlock: the same race, awaited",
        "no deadlock: a race with an earlier foreign promise",
        "no deadlock: an async function in a race",
        "no deadlock: a lock that is asked for ahead",
        "no deadlock: a fiber whose other branch",
        "a cycle is reported when the foreign work",
        "no deadlock: a race with another fiber",
        "no deadlock: a race with a thenable",
        "a cycle waits for the last of many foreign promises",
      ],
      "tests/service/diagnostics_test.ts": [
        "a stall between two foreign awaits",
        "short callbacks add up",
        "socketEngine: a handler's stall",
      ],
    },
  },
  {
    on: ["bun"],
    lacks: "the caller's frames",
    tests: {
      "tests/service/deadlock_test.ts": ["a cycle is reported once with its stacks"],
      "tests/service/diagnostics_test.ts": ["dump() says where", "run() waits for the report"],
    },
  },
  {
    on: NOT_DENO,
    lacks: "the default engine of `HttpServer`",
    tests: {
      "tests/diagnostics/inspector_page_test.ts": [""],
      "tests/http/differential/differential_test.ts": [""],
      "tests/http/groups_test.ts": ["fetch knows its client and serves WebSockets"],
      "tests/http/lifecycle_test.ts": ["the default engine refuses"],
      "tests/http/lifetime_test.ts": ["reading context.signal prints no warning of Deno's"],
      "tests/http/websocket_liveness_test.ts": ["the default engine refuses"],
      "tests/diagnostics/otel/export_test.ts": [
        "exports by sdk, Deno.serve",
        "exports by sdk, deno serve",
        "exports by sdk, fetch() in Deno.serve",
      ],
    },
  },
  {
    on: NOT_DENO,
    lacks: "Deno's built-in OpenTelemetry provider",
    tests: {
      "tests/diagnostics/otel/distributed_test.ts": [""],
      "tests/diagnostics/otel/export_test.ts": ["exports by deno"],
    },
  },
  {
    on: NOT_DENO,
    lacks: "the `client` option",
    tests: { "tests/http/client/private_ca_test.ts": ["a Deno.HttpClient"] },
  },
  {
    on: NOT_DENO,
    lacks: "`stopOnSignals` on a worker thread",
    tests: { "tests/service/signals_test.ts": ["stopOnSignals: a service on a worker"] },
  },
  {
    on: NOT_DENO,
    lacks: "a parked fiber in 1 KB",
    tests: { "tests/service/memory_test.ts": ["a parked fiber takes at most 1 KB"] },
  },
  {
    on: NOT_DENO,
    tools: "It is about Deno's own internals.",
    tests: {
      "tests/http/open_files_test.ts": ["Deno does not panic"],
      "tests/service/context_test.ts": [
        "a fiber has its creator's AsyncLocalStorage values, on Deno without",
      ],
    },
  },
  {
    on: ALL,
    tools: "It runs `deno test` or `deno check` on the checkout.",
    tests: {
      "tests/diagnostics/otel/types_test.ts": [""],
      "tests/http/websocket_stream_test.ts": [""],
    },
  },
  {
    on: ALL,
    tools: "It reads the manual, which is not in the tarball.",
    tests: { "tests/redis/failures_test.ts": ["Redis failures: the ACL in the manual"] },
  },
  {
    on: NODE,
    lacks: "a response with both Content-Length and Transfer-Encoding",
    tests: { "tests/http/client/http_request_test.ts": ["a small Content-Length"] },
  },
  {
    on: ["node22"],
    tools: "It makes its unreadable value with `Float16Array`.",
    tests: {
      "tests/channel/pop_many_test.ts": ["ThreadChannel.popMany: a value that cannot be read"],
    },
  },
  {
    on: ["node22"],
    lacks: "`using` inside an inline task",
    tests: { "tests/service/tree_test.ts": ["stop() spares a callback that a task makes"] },
  },
  {
    on: NODE,
    lacks: "a byte order mark",
    tests: {
      "tests/http/websocket_test.ts": [
        "client: text and bytes arrive whole and in order (default client)",
      ],
    },
  },
  {
    on: ["bun"],
    lacks: "the caller's frames",
    tests: { "tests/service/located_errors_test.ts": [""] },
  },
  {
    on: ["bun"],
    lacks: "a signal's reason in a promise that nobody awaits",
    tests: { "tests/service/tree_test.ts": ["a cancelled wait that nobody awaits"] },
  },
  {
    on: ["bun"],
    lacks: "a simulation that sees native timers",
    tests: { "tests/runtimes/process_test.ts": ["a simulation waits for a long native timer"] },
  },
  {
    on: ["bun"],
    lacks: "bytes with no Content-Type",
    tests: { "tests/http/middleware_test.ts": ["every kind of response"] },
  },
  {
    on: ["bun"],
    lacks: "the last bytes before a response breaks off",
    tests: {
      "tests/http/client/connect_sse_test.ts": [
        "it reconnects after a broken body",
        "with reconnect off",
      ],
    },
  },
  {
    on: ["bun"],
    tools: "It needs an exact collector, and Bun's may keep an object that nothing refers to.",
    tests: {
      "tests/channel/watch_test.ts": ["Watch keeps no subscriber"],
      "tests/service/diagnostics_test.ts": ["what is recorded does not outlast"],
      "tests/service/fiber_local_test.ts": ["FiberLocal: a value goes with its fiber"],
      "tests/service/memory_test.ts": ["nothing that outlives a fiber"],
    },
  },
  {
    on: ["bun"],
    tools: "It counts turns of the event loop with `createHook`, which does nothing on Bun.",
    tests: { "tests/service/event_loop_test.ts": ["only a sleep below a millisecond"] },
  },
  {
    on: ["deno2.7"],
    lacks: "responses and fetched bodies that keep their encoding",
    tests: {
      "tests/http/context_test.ts": ["responseHeaders go out on every kind of response (Deno"],
      "tests/http/proxies_test.ts": ["a fetched response arrives intact"],
      "tests/http/stream_ends_test.ts": [
        "writes that do not add up to the Content-Length are reported (Deno",
      ],
    },
  },
  {
    on: ["deno2.7"],
    lacks: "a request's body after its answer",
    tests: {
      "tests/http/lifetime_test.ts": [
        "what a request brought stays readable after its client has left (Deno",
        "a body that is still being read after the answer arrives whole (Deno",
      ],
    },
  },
  {
    on: ["deno2.7"],
    lacks: "dropping a WebSocket peer",
    tests: {
      "tests/http/lifecycle_test.ts": [
        "close cancels what outlasts its timeout, and spares the service (Deno",
      ],
      "tests/http/websocket_test.ts": ["a peer that ignores the close is dropped (Deno"],
    },
  },
  {
    on: ["deno2.7"],
    lacks: "a reset for an HTTP/1.0 client",
    tests: { "tests/http/stream_ends_test.ts": ["an HTTP/1.0 client"] },
  },
  {
    on: ["deno2.7"],
    tools: "Deno 2.7 does not have the mock timers of `node:test`.",
    tests: {
      "tests/service/event_loop_test.ts": [
        "Weft can be imported under fake timers",
        "a time limit that ended under fake timers",
        "Weft's timers are real under the fake ones of node:test",
      ],
    },
  },
  {
    on: ["deno2.7"],
    tools: "It watches `node:http` through a diagnostics channel that Deno 2.7 does not have.",
    tests: { "tests/http/context_test.ts": ["socketEngine hooks the parser"] },
  },
];
