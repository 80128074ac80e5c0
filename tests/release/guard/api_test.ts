// No line of a release's api.txt goes or narrows. A line may change if the type checker proves that
// all that it allowed is still allowed: see proofs.ts.
import assert from "node:assert/strict";
import { needs } from "../../support/system.ts";
import { describeApi } from "../api.ts";
import { failuresOf, proofsFor } from "./proofs.ts";
import { checkOut, configOf, RELEASES, TODAY } from "./releases.ts";

const DECLARATION = /^(?:(?:abstract|async|class|const|function|interface|type) )*(\w+)/;
const MEMBER = /^ +(?:(?:async|get|override|readonly|set|static) )*\*?(\w+|\[.+?\])/;

const placeOf = ({ entry, name, member }) =>
  `@weft/weft${entry.slice(1)}: ${name}${member && `.${member}`}`;

/** The lines of an api.txt, each with its place: the entry point, declaration and member. */
function linesOf(api) {
  let entry, name;
  return api.split("\n").filter(Boolean).flatMap((text) => {
    if (text.startsWith("# ")) {
      entry = text.replace("# @weft/weft", ".");
      return [];
    }
    if (!text.startsWith(" ")) name = DECLARATION.exec(text)[1];
    const members = /^\w+ inherits (.+)/.exec(text)?.[1].split(", ") ??
      [MEMBER.exec(text)?.[1] ?? ""];
    return members.map((member) => ({ place: placeOf({ entry, name, member }), text }));
  });
}

const packages = await needs("git");

for (const release of RELEASES) {
  Deno.test(`the API of ${release.version} has neither gone nor narrowed`, packages, async () => {
    await using folder = await checkOut(release);
    const { exports: entries } = configOf(folder.path);
    const { exports: entriesToday } = configOf(TODAY);
    assert.deepEqual(entriesToday, { ...entriesToday, ...entries }, "An entry point has moved");

    const released = linesOf(await Deno.readTextFile(`${folder.path}/tests/release/api.txt`));
    const today = Map.groupBy(linesOf(await describeApi()), ({ place }) => place);
    const proofs = proofsFor(folder.path, entries);
    const provable = new Set(proofs.map(placeOf));
    const changed = released
      .filter(({ place, text }) => !today.get(place)?.some((line) => line.text === text));
    const unprovable = released.filter(({ place }) => !provable.has(place));
    assert.deepEqual(unprovable, [], "proofs.ts has no proof for these lines");

    // Unchanged lines are proved too, because api.txt shows neither defaults nor the types of
    // inherited members. Aliases are the exception: two copies of a conditional type never match.
    const changedNames = new Set(changed.map(({ text }) => /^type (\w+)/.exec(text)?.[1]));
    const isWanted = ({ isAlias, name }) => !isAlias || changedNames.has(name);
    const failures = await failuresOf(proofs, TODAY, entries, isWanted);
    const breaks = failures.map((failure) => `${placeOf(failure)}\n${failure.error}`);
    assert.ok(breaks.length === 0, `Released code would break:\n\n${breaks.join("\n\n")}`);
    console.log(`${proofs.filter(isWanted).length} proofs hold; ${changed.length} lines widened`);
  });
}
