import assert from "node:assert/strict";
import { runDeno, runScript } from "../../support/mod.ts";

Deno.test("async() takes the arguments that its function does, and no others", async () => {
  const { code, stderr } = await runDeno(["check", "tests/service/threads/types.ts"]);
  assert.equal(code, 0, stderr);
});

/** Each call, with the text that its error must underline and what it must say. */
const MISTAKES = [
  [`add, 1, "two"`, `"two"`, /'string' is not assignable to parameter of type 'number'/],
  [`{ timeout: 1 }, add, "one", 2`, `"one"`, /'string' is not assignable to parameter/],
  [`(n: number) => n, true`, `true`, /'boolean' is not assignable to parameter/],
  [`(mode: "fast" | "best") => mode, "slow"`, `"slow"`, /parameter of type '"fast" \| "best"'/],
  [`(ask: () => number) => ask(), () => 1`, `() => 1`, /Promise<number>/],
  [`add, 1`, `1`, /has 1 element\(s\) but target requires 2/],
  [`add, 1, 2, 3`, `1, 2, 3`, /has 3 element\(s\) but target allows only 2/],
  [`{ name: "sum", timeuot: 1 }, add, 1, 2`, `timeuot`, /Did you mean to write 'timeout'/],
  [`{ timeout: "1" }, add, 1, 2`, `timeout`, /'string' is not assignable to type 'number'/],
  [`{}, 5`, `5`, /'number' is not assignable/],
];

Deno.test("a wrong argument to async() gets an error that blames that argument", async () => {
  const { stderr } = await runScript(
    `import { Service } from "@weft/weft";
    const [service, add] = [new Service(), (a: number, b: number) => a + b];
${MISTAKES.map(([args]) => `service.async(${args});`).join("\n")}`,
    ["--check"],
  );
  const errors = [...stderr.matchAll(/([^]*?)^(service\.async\(.*)\n( *)([~^]+)$/gm)];
  assert.equal(errors.length, MISTAKES.length, stderr);
  for (const [index, [, message, line, indent, mark]] of errors.entries()) {
    const [, blamed, expected] = MISTAKES[index];
    assert.equal(line.slice(indent.length, indent.length + mark.length), blamed, line);
    assert.match(message, expected);
  }
});
