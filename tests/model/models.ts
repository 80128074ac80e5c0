import * as channel from "./channel_models.ts";
import { fiberGroup, scopes } from "./group_models.ts";
import { concurrentMaps, intervals } from "./iterator_models.ts";
import { memoryRateLimiter } from "./limiter_model.ts";
import { conditionVariable, mutex } from "./mutex_models.ts";
import * as sync from "./sync_models.ts";

/** Every model, by the name of what it models. A new primitive joins the tests and the soak here. */
export const MODELS = {
  Mutex: mutex,
  ConditionVariable: conditionVariable,
  AutoResetEvent: sync.autoResetEvent,
  ManualResetEvent: sync.manualResetEvent,
  CountDownEvent: sync.countDownEvent,
  Semaphore: sync.semaphore,
  "Semaphore with weights": sync.weightedSemaphore,
  RwLock: sync.rwLock,
  Barrier: sync.barrier,
  Future: sync.future,
  Once: sync.once,
  UnboundedChannel: channel.unboundedChannel,
  BoundedChannel: channel.boundedChannel,
  RendezvousChannel: channel.rendezvousChannel,
  popMany: channel.popMany,
  Broadcast: channel.broadcast,
  Watch: channel.watch,
  select: channel.selection,
  FiberGroup: fiberGroup,
  scope: scopes,
  mapConcurrent: concurrentMaps,
  interval: intervals,
  MemoryRateLimiter: memoryRateLimiter,
};
