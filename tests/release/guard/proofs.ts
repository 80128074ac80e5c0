// Turns a release's declarations into a program that uses each of them in every way that its types
// allowed: it forwards each call, reads and writes each property, and implements each interface.
// If that program type-checks against today's source, then nothing has gone or narrowed.
//
// Forwarding a call is stricter than assigning the function, which TypeScript allows for a method
// whose parameter has narrowed. Names in a signature mean today's types, each of which has proofs
// of its own, because the release's classes have private fields and so match no others.
import { pathToFileURL } from "node:url";
import ts from "npm:typescript@5.9.3";
import { runDeno } from "../../support/mod.ts";
import { tempFolder } from "./releases.ts";

/** Interfaces that users have no reason to implement, so they may gain required members. */
const MADE_ONLY_BY_WEFT = ["InterruptionDisabler", "ThisFiber", "Threads"];
/** Users write options and Weft reads them, so an option may come to accept more. */
const isOptions = (name) => /options$|^init$/i.test(name);

const PRELUDE = ["type Keys<T> = T extends object ? keyof T : never;"];

/** The type of a callee's parameter in up to five overloads. `Parameters` sees only the last. */
function parameterOf(callee, index, isNew) {
  const before = Array.from({ length: index }, (_, n) => `arg${n}: any, `).join("");
  const overloads = [..."ABCDE"]
    .map((name) => `${isNew ? "new " : ""}(${before}it: infer ${name}, ...rest: any): unknown`);
  return `(typeof ${callee} extends { ${overloads.join("; ")} } ? A | B | C | D | E : never)`;
}

const textOf = (node) =>
  ts.createPrinter({ removeComments: true })
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/\s+/g, " ");
const angled = (items) => items.length === 0 ? "" : `<${items.join(", ")}>`;
const parametersOf = (node) => angled((node.typeParameters ?? []).map(textOf));
const argumentsOf = (node) => angled((node.typeParameters ?? []).map(({ name }) => name.text));
const hasFlag = (node, flag) => (ts.getCombinedModifierFlags(node) & flag) !== 0;
const isPublic = (node) =>
  !hasFlag(node, ts.ModifierFlags.NonPublicAccessibilityModifier) &&
  !/^(#|\[(?!Symbol\.))/.test(node.name?.getText() ?? "");
const isInSource = (node) => node !== undefined && !node.getSourceFile().isDeclarationFile;
const assign = (from, to) => `((value: ${from}): ${to} => value);`;

/** Writes the proofs for one export, each as the name of a member (or "") and a line of code. */
class Prover {
  constructor(checker, name, symbol, exported) {
    Object.assign(this, { checker, name, symbol, exported });
    this.node = symbol.declarations[0];
    this.self = name + argumentsOf(this.node);
  }

  *proofs() {
    const { name, node, self } = this;
    if (ts.isFunctionDeclaration(node)) {
      for (const overload of this.overloads(this.symbol)) yield ["", this.call(name, overload)];
    } else if (ts.isVariableDeclaration(node)) {
      yield ["", `${name} satisfies ${this.typeOf(node)};`];
    } else {
      const scope = `${parametersOf(node)}(subject: ${self})`;
      for (const [member, code] of ts.isTypeAliasDeclaration(node) ? this.alias() : this.type()) {
        yield [member, `(${scope} => { ${code} });`];
      }
    }
  }

  typeOf(node) {
    if (node.type === undefined) {
      return this.checker.typeToString(this.checker.getTypeAtLocation(node));
    }
    return textOf(node.type).replace(/\bthis\b/g, this.self);
  }

  overloads({ declarations }) {
    return declarations.length === 1 ? declarations : declarations.filter(({ body }) => !body);
  }

  /** Forwards a call with the release's signature, with and without its optional arguments. */
  call(callee, node, result = this.typeOf(node)) {
    const isNew = ts.isConstructorDeclaration(node);
    const target = isNew ? `new ${this.self}` : callee + argumentsOf(node);
    const [declared, passed, lines] = [[], [], []];
    const forward = () => lines.push(`((): ${result} => ${target}(${passed.join(", ")}));`);
    for (const [index, parameter] of node.parameters.entries()) {
      const isOptional = parameter.questionToken ?? parameter.initializer;
      const name = `${parameter.dotDotDotToken ? "..." : ""}arg${index}`;
      const type = this.typeOf(parameter);
      if (isOptional) forward();
      declared.push(`${name}${isOptional ? "?" : ""}: ${type}`);
      passed.push(name);
      // A forwarded object may have unknown keys, but the literal that a user writes may not.
      if (isOptions(parameter.name.text ?? "options")) {
        lines.push(assign(`Keys<${type}>`, `Keys<${parameterOf(callee, index, isNew)}>`));
      }
    }
    // The type checker loses the type of a spread intersection, so such a call is compared whole.
    if (/^\.\.\..*&/.test(declared.at(-1))) {
      lines.push(`(${target}) satisfies (${declared.join(", ")}) => ${result};`);
    } else forward();
    return `(${parametersOf(node)}(${declared.join(", ")}) => { ${lines.join(" ")} });`;
  }

  /** Users both make and receive the values of an alias, so it must stay the same type. */
  *alias() {
    const type = textOf(this.node.type);
    yield ["", assign(type, this.self) + assign(this.self, type)];
  }

  /** The proofs for a class or an interface. */
  *type() {
    const { checker, name, node, self, symbol } = this;
    const required = (node.typeParameters ?? []).filter((parameter) => !parameter.default);
    yield ["", `let short: ${name}${angled(required.map(({ name }) => name.text))};`];
    const isInputOnly = isOptions(name);
    for (const base of (node.heritageClauses ?? []).flatMap(({ types }) => types)) {
      const declaration = checker.getTypeAtLocation(base).symbol?.declarations?.[0];
      const isPrivate = isInSource(declaration) && !this.exported.has(base.expression.getText());
      if (!isPrivate && !isInputOnly) yield ["", assign(self, textOf(base))];
    }
    if (ts.isInterfaceDeclaration(node)) {
      const released = `Released${argumentsOf(node)}`;
      const copy = textOf(node).replace(/^.*?interface \w+/, "interface Released");
      yield ["", copy + assign(`keyof ${released}`, `keyof ${self}`)];
      if (!MADE_ONLY_BY_WEFT.includes(name)) yield ["", copy + assign(released, self)];
    } else {
      const constructors = symbol.members.get("__constructor");
      for (const overload of constructors ? this.overloads(constructors).filter(isPublic) : []) {
        yield ["constructor", this.call(name, overload, self)];
      }
      yield* this.members(name, checker.getTypeOfSymbol(symbol));
    }
    yield* this.members("subject", checker.getDeclaredTypeOfSymbol(symbol), isInputOnly);
  }

  /** The proofs for each public member, inherited ones included. */
  *members(owner, type, isInputOnly = false) {
    for (const member of this.checker.getPropertiesOfType(type)) {
      const [node] = member.declarations ?? [];
      if (!isInSource(node) || !isPublic(node)) continue;
      const name = node.name.getText();
      const access = name.startsWith("[") ? owner + name : `${owner}.${name}`;
      if (ts.isMethodDeclaration(node) || ts.isMethodSignature(node)) {
        for (const overload of this.overloads(member)) yield [name, this.call(access, overload)];
        continue;
      }
      const type = `(${this.typeOf(node)})${node.questionToken ? " | undefined" : ""}`;
      if (!isInputOnly) yield [name, `${access} satisfies ${type};`];
      const isWritable = ts.isAccessor(node)
        ? member.declarations.some(ts.isSetAccessor)
        : !hasFlag(node, ts.ModifierFlags.Readonly);
      if (isWritable) yield [name, `((value: ${type}) => { ${access} = value; });`];
    }
  }
}

/**
 * The proofs for the release in `folder`, whose entry points are `entries`, as in `deno.json`.
 * Each is `{ entry, name, member, isAlias, code }`.
 */
export function proofsFor(folder, entries) {
  const files = Object.values(entries).map((file) => `${folder}/${file}`);
  const options = {
    lib: ["lib.esnext.d.ts"],
    types: [],
    strict: true,
    allowImportingTsExtensions: true,
  };
  const program = ts.createProgram(files, { ...options, target: ts.ScriptTarget.ESNext });
  const checker = program.getTypeChecker();
  const exports = Object.keys(entries).flatMap((entry, index) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(files[index])))
      .map((symbol) => ({ entry, name: symbol.name, symbol }))
  );
  const exported = new Set(exports.map(({ name }) => name));
  return exports.flatMap(({ entry, name, symbol }) => {
    if (symbol.flags & ts.SymbolFlags.Alias) symbol = checker.getAliasedSymbol(symbol);
    const isAlias = (symbol.flags & ts.SymbolFlags.TypeAlias) !== 0;
    return [...new Prover(checker, name, symbol, exported).proofs()]
      .map(([member, code]) => ({ entry, name, member, isAlias, code }));
  });
}

/**
 * Type-checks the proofs that `isWanted` picks against the source in `folder`. Gives
 * `{ entry, name, member, error }` for each one that fails.
 */
export async function failuresOf(proofs, folder, entries, isWanted = () => true) {
  await using scratch = await tempFolder();
  const modules = Object.keys(entries).map((entry, index) => {
    const own = proofs.filter((proof) => proof.entry === entry);
    // A name is imported from this entry point if it has it, and else from another that does.
    const homes = new Map([...proofs, ...own].map(({ name, entry }) => [name, entry]));
    const imports = [...homes].map(([name, entry]) => {
      const url = pathToFileURL(`${folder}/${entries[entry]}`);
      return { entry, name, member: "", code: `import { ${name} } from "${url}";` };
    });
    const lines = [...PRELUDE.map((code) => ({ code })), ...imports, ...own.filter(isWanted)];
    const file = `${scratch.path}/proofs_${index}.ts`;
    Deno.writeTextFileSync(file, lines.map(({ code }) => code).join("\n"));
    return { file, lines };
  });
  const args = ["check", "--quiet", "--no-config", ...modules.map(({ file }) => file)];
  const { code, stderr } = await runDeno(args, { limit: 300_000 });
  const failures = stderr.split(/^(?=TS\d+ )/m).flatMap((report) => {
    const [, index, line] = /^ +at \S+\/proofs_(\d+)\.ts:(\d+)/m.exec(report) ?? [];
    if (index === undefined) return [];
    const { entry, name, member, code } = modules[index].lines[line - 1];
    return [{ entry, name, member, error: report.split(code)[0].trim() }];
  });
  if (code !== 0 && failures.length === 0) throw new Error(`Cannot check the proofs: ${stderr}`);
  return failures;
}
