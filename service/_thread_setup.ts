import { getCurrentService } from "./current_service.ts";
import { sleepFor } from "./sleep.ts";
import { thisFiber } from "./this_fiber.ts";
import { getThreadId } from "./thread_id.ts";
import { continueWith, SourceRunner, type ThreadSetup, transfer } from "./threads/spawn.ts";

/** What a function that crosses threads as its source may use, besides the globals. */
const SCOPE = { continueWith, getCurrentService, getThreadId, sleepFor, thisFiber, transfer };

export const THREAD_SETUP: ThreadSetup = {
  sources: new SourceRunner(SCOPE),
  get entry() {
    return import.meta.resolve("./_worker_main.ts");
  },
};
