/** The part of `EXCLUSIONS` that is about threads. `suites.ts` explains the form. */
export const THREAD_EXCLUSIONS = [
  {
    on: ["node22", "node24", "bun", "deno2.7"],
    tools: "the source of Weft, for Deno to load by permission or over HTTP, or to check or bundle",
    tests: {
      "tests/service/threads/process_test.ts": [
        "without permission to load Weft",
        "tasks and shared objects work with Weft imported over HTTP",
      ],
      "tests/service/threads/bundle_test.ts": ["threads run in a bundle by deno bundle"],
      "tests/service/threads/types_test.ts": [""],
    },
  },
  {
    on: ["node22", "node24", "bun"],
    tools: "Deno's permissions",
    tests: { "tests/service/threads/bundle_test.ts": ["without permission to read the bundle"] },
  },
  {
    on: ["node22", "node24", "bun"],
    tools: "a thread that outlives its parent, which these runtimes end at once",
    tests: {
      "tests/service/threads/liveness_test.ts": ["a lock stays with a task whose thread's parent"],
    },
  },
  {
    on: ["deno2.7"],
    lacks: "sending a `Blob` to a thread",
    tests: {
      "tests/service/threads/crossing_test.ts": ["to and from a task > the runtime's cloneable"],
    },
  },
];
