// main.ts <module> [argument]: starts a server, and tells its port and its CPU time when asked.
import process from "node:process";
import { answer, cpuTime } from "../answer.mjs";

const [module, argument] = process.argv.slice(2);
const port: number = await (await import(`./${module}.ts`)).default(argument);
await answer(() => ({ port, cpuTime: cpuTime() }));
