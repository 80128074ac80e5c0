// Never run: types_test.ts has it type-checked.
import { type Fiber, Service } from "@weft/weft";

const service = new Service();
const exactly = <T>(_fiber: Fiber<T>) => {};

const pack = (mode: "fast" | "best", _range: [number, number] = [0, 1]) => mode;
exactly<"fast" | "best">(service.async(pack, "fast"));
exactly<"fast" | "best">(service.async({ timeout: 1 }, pack, "best", [1, 2]));
// @ts-expect-error: no such mode
service.async(pack, "slow");
// @ts-expect-error: an argument is missing
service.async(pack);

exactly<number>(service.async(async (ask) => await ask(1) + 1, (n: number) => n));
// @ts-expect-error: in the task, a callback is async
service.async((ask: () => number) => ask() + 1, () => 1);
