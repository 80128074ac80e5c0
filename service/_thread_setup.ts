// What the threads need of the public classes, which they may not import.
import { getCurrentService } from "./current_service.ts";
import { sleepFor } from "./sleep.ts";
import { thisFiber } from "./this_fiber.ts";
import { getThreadId } from "./thread_id.ts";
import { continueWith, setSharedLoaders, SourceRunner, transfer } from "./threads/spawn.ts";

/** What a function that crosses threads as its source may use, besides the globals. */
const SCOPE = { continueWith, getCurrentService, getThreadId, sleepFor, thisFiber, transfer };

export const SOURCES: SourceRunner = new SourceRunner(SCOPE);

// A thread loads a shared class when the first such object reaches it. These are the only imports
// that go up the layers. They are written out so that a bundler follows them.
setSharedLoaders({
  ThreadChannel: () => import("../channel/thread_channel.ts"),
  ThreadMutex: () => import("../sync/thread_mutex.ts"),
  ThreadRateLimiter: () => import("../rate_limit/thread_rate_limiter.ts"),
});
