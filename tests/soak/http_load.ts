// One round of the HTTP soak's load on one server: visits, with floods and restarts among them.
import assert from "node:assert/strict";
import { seededRandom } from "../../service/testing/_random.ts";
import { flood, within } from "../http/limited_process.ts";
import { delay, range, until } from "../support/mod.ts";
import { CLIENTS, Refused } from "./http_clients.ts";
import { OPEN_FILES } from "./http_settings.ts";

/** Milliseconds between the starts of two visits. It holds the soak to about half a core. */
const PACE = 30;
const MAX_VISITORS = 32;
/** The most milliseconds of calm before each flood or restart. */
const MAX_CALM = 5_000;

function dice(seed) {
  const random = seededRandom(seed);
  const below = (n) => Math.floor(random() * n);
  return { below, pick: (list) => list[below(list.length)] };
}

/** Deals the cards in a random order, over and over, so that even a short run sees each. */
function* deal(cards, { below }) {
  while (true) {
    for (const left = [...cards]; left.length > 0;) yield left.splice(below(left.length), 1)[0];
  }
}

export class Load {
  /** For each kind of client, how many visits had each outcome. */
  visits = Object.fromEntries(Object.keys(CLIENTS).map((kind) => [kind, {}]));
  floods = 0;
  restarts = 0;
  #server;
  #target;
  #visitDice;
  #upsetDice;
  #kinds;
  /** Goes up as a flood or a restart begins and as it ends, so it is odd during one. */
  #epoch = 0;
  #failure;

  constructor(server, target, seed) {
    this.#server = server;
    this.#target = target;
    this.#visitDice = dice(seed);
    this.#upsetDice = dice(seed + 1);
    const cards = Object.entries(CLIENTS).flatMap(([kind, [share]]) => Array(share).fill(kind));
    this.#kinds = deal(cards, this.#visitDice);
  }

  /** Lasts for about `duration`, and until every client has left. It rejects at the first fault. */
  async round(duration) {
    const visitors = new Set();
    let isOver = false;
    const upsets = this.#upsetFor(duration)
      .catch((error) => this.#failure ??= error)
      .finally(() => isOver = true);
    while (!isOver && this.#failure === undefined) {
      if (visitors.size < MAX_VISITORS) {
        const visitor = this.#visit(this.#kinds.next().value).then(() => visitors.delete(visitor));
        visitors.add(visitor);
      }
      await delay(PACE);
    }
    await Promise.all([upsets, ...visitors]);
    if (this.#failure !== undefined) throw this.#failure;
  }

  /** Whether the server answers a plain request now. */
  answers() {
    return CLIENTS.plain[1]({ ...this.#target, below: () => 0 }).then(() => true, () => false);
  }

  async #visit(kind) {
    const epoch = this.#epoch;
    const it = { ...this.#target, ...dice(this.#visitDice.below(2 ** 30)) };
    const visit = CLIENTS[kind][1](it).catch((error) => {
      if (error instanceof Refused) return "503";
      const wasCalm = epoch % 2 === 0 && epoch === this.#epoch;
      if (wasCalm || error instanceof assert.AssertionError) throw error;
      return "lost";
    });
    try {
      const outcome = await within(visit, "the end of the visit") ?? "ok";
      this.visits[kind][outcome] = (this.visits[kind][outcome] ?? 0) + 1;
    } catch (cause) {
      this.#failure ??= new Error(`A client of the kind "${kind}" failed`, { cause });
    }
  }

  async #upsetFor(duration) {
    const end = performance.now() + duration;
    const upsets = [
      () => this.#flood(),
      () => this.#restart(),
      () => this.#flood(() => this.#restart()),
    ];
    const deck = deal(upsets, this.#upsetDice);
    const calm = Math.min(MAX_CALM, duration / 5);
    for (let n = 0; n < upsets.length || performance.now() + calm < end; n++) {
      if (this.#failure !== undefined) return;
      await delay(calm);
      this.#epoch++;
      await deck.next().value();
      // The server may still be working through the flood's connections, and meet the limit again.
      await until(() => this.#server.descriptors().length < OPEN_FILES / 2, "the flood's end");
      for (const _ of range(2)) await until(() => this.answers(), "an answer after an upset");
      this.#epoch++;
    }
  }

  async #flood(meanwhile) {
    this.floods++;
    using _idle = await flood(this.#target.port, 2 * OPEN_FILES);
    await delay(200 + this.#upsetDice.below(400));
    await meanwhile?.();
  }

  async #restart() {
    this.restarts++;
    await this.#server.ask("restart", this.#target.port, this.#upsetDice.pick([50, 200, 600]));
  }
}
