// A scheduling algorithm of one's own: several services share one ready queue, so whichever is
// free takes the next fiber. Pinned fibers stay where they began.
//
//   deno run examples/work_sharing.ts
import {
  type Fiber,
  getCurrentService,
  RoundRobin,
  type SchedulingAlgorithm,
  Service,
  thisFiber,
} from "@weft/weft";

const shared = new RoundRobin();

class SharedWork implements SchedulingAlgorithm {
  readonly #pinned = new RoundRobin();

  awakened(fiber: Fiber<unknown>): void {
    if (fiber.pinned) return this.#pinned.awakened(fiber);
    fiber.detach();
    shared.awakened(fiber);
    for (const service of services) service.notify();
  }

  pickNext(service: Service): Fiber<unknown> | undefined {
    const pinned = this.#pinned.pickNext(service);
    if (pinned !== undefined) return pinned;
    const fiber = shared.pickNext(service);
    if (fiber !== undefined) service.attach(fiber);
    return fiber;
  }
}

const services = [0, 1, 2].map(() => new Service({ algorithm: new SharedWork() }));

async function wander(): Promise<void> {
  const route = [];
  for (let step = 0; step < 6; step++) {
    route.push(services.indexOf(getCurrentService()));
    await thisFiber.yield();
  }
  console.log(`${thisFiber.current!.name} ran on services ${route.join(" ")}`);
}

await Promise.all([
  ...["a", "b", "c", "d"].map((name) => services[0].execute({ name }, wander)),
  services[0].execute({ name: "pinned", pinned: true }, wander),
]);
