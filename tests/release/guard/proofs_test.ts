// The proofs accept each kind of widening, and refuse each kind of break.
import assert from "node:assert/strict";
import { failuresOf, proofsFor } from "./proofs.ts";
import { tempFolder } from "./releases.ts";

const SHARED = `
  export interface Small { a: number }
  export interface Large extends Small { b: number }
  class Base { take(value: string | number): void {} }
  class NarrowBase { take(value: string): void {} }`;

/** Each case is a declaration of `X` as released, and as it is later. */
const WIDENINGS = {
  optionalParameter: ["class X { f(a: string): void {} }", "class X { f(a: string, b = 1) {} }"],
  widerParameter: ["function X(a: Large): void {}", "function X(a: Small): void {}"],
  richerResult: ["declare function X(): Small;", "declare function X(): Large;"],
  richerCallback: [
    "function X(f: (a: Small) => void): void {}",
    "function X(f: (a: Large) => void) {}",
  ],
  newInlineOption: [
    "function X(options?: Small): void {}",
    "function X(options?: Small & { c?: 1 }) {}",
  ],
  widerOptions: [
    "interface X { key?: () => string }",
    "interface X { key?: () => string | Promise<string> }",
  ],
  optionalMember: ["interface X { a: 1 }", "interface X { a: 1; b?: 2 }"],
  classMember: ["class X {}", "class X { readonly body = '' }"],
  newOverload: [
    "function X(a: 1): void {}",
    "function X(a: 1): void; export function X(a: 2): void; export function X() {}",
  ],
};

const BREAKS = {
  goneExport: ["class X {}", "class NotX {}"],
  goneMethod: ["class X { f(): void {} }", "class X {}"],
  goneParameter: ["function X(a: 1, b?: 2): void {}", "function X(a: 1): void {}"],
  goneDefault: [
    "class X { constructor(a: number = 1) {} }",
    "class X { constructor(a: number) {} }",
  ],
  goneTypeDefault: ["class X<T = 1> {}", "class X<T> {}"],
  goneOptions: ["interface X { a?: 1; b?: 2 }", "interface X { a?: 1 }"],
  goneInlineOption: [
    "function X(options?: Small & { c?: 1 }): void {}",
    "function X(options?: Small) {}",
  ],
  goneBase: ["class X extends Error {}", "class X {}"],
  goneOverload: [
    "function X(a: 1): void; export function X(a: 2): void; export function X() {}",
    "function X(a: 1) {}",
  ],
  narrowerMethod: ["class X { f(a: Small): void {} }", "class X { f(a: Large): void {} }"],
  narrowerInherited: ["class X extends Base {}", "class X extends NarrowBase {}"],
  narrowerConstraint: ["function X<T>(a: T): void {}", "function X<T extends Small>(a: T) {}"],
  narrowerOptions: ["interface X { a?: 1 | 2 }", "interface X { a?: 1 }"],
  poorerResult: ["declare function X(): Large;", "declare function X(): Small;"],
  vaguerProperty: ["interface X { a: 1 }", "interface X { a?: 1 }"],
  nowReadonly: ["interface X { a: 1 }", "interface X { readonly a: 1 }"],
  requiredMember: ["interface X { a: 1 }", "interface X { a: 1; b(): void }"],
  requiredByBase: ["interface X extends Small {}", "interface X extends Large {}"],
  largerUnion: ["type X = 1 | 2;", "type X = 1 | 2 | 3;"],
  smallerUnion: ["type X = 1 | 2;", "type X = 1;"],
};

Deno.test("the proofs tell a widening from a break", async () => {
  await using released = await tempFolder();
  await using later = await tempFolder();
  for (const [version, { path }] of [released, later].entries()) {
    const declarations = Object.entries({ ...WIDENINGS, ...BREAKS })
      .map(([name, versions]) => `export ${versions[version].replaceAll("X", name)}`);
    await Deno.writeTextFile(`${path}/mod.ts`, [SHARED, ...declarations].join("\n"));
  }
  const entries = { ".": "./mod.ts" };
  const proofs = proofsFor(released.path, entries);
  assert.deepEqual(await failuresOf(proofs, released.path, entries), []);
  const broken = new Set((await failuresOf(proofs, later.path, entries)).map(({ name }) => name));
  assert.deepEqual([...broken].sort(), Object.keys(BREAKS).sort());
});
