// What runs on the other runtimes, and what does not.
import { THREAD_EXCLUSIONS } from "./thread_exclusions.ts";

/** The files and folders that `deno task test:runtimes` runs when it is given none. */
export const SUITES = [
  "tests/five_promises_test.ts",
  "tests/channel/",
  "tests/diagnostics/inspector_test.ts",
  "tests/diagnostics/otel/instrument_test.ts",
  "tests/diagnostics/otel/instrumentation_http_test.ts",
  "tests/diagnostics/otel/messaging_test.ts",
  "tests/rate_limit/",
  "tests/sync/",
];

/**
 * Each entry has the runtimes, the reason, and for each file the starts of the names of the tests
 * that are left out there. A step is named "its test > its own name", and "" is the whole file.
 * A name that matches no test fails the run.
 *
 * A reason is either `tools`, if the test's own means do not exist there, or `lacks`, which is the
 * start of a row in the table of docs/runtimes.md.
 */
export const EXCLUSIONS = [...THREAD_EXCLUSIONS];
