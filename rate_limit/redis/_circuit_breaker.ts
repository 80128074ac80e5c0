// While Redis is down, every request that a limiter guards would wait out the whole timeout for the
// same answer. So once a call has found Redis down, or the client has lost its connection, the
// circuit opens: calls fail without being sent, and probes that nobody waits for long find out when
// Redis is back. A cluster has a circuit for each node, since the keys on its other nodes are still
// served.
import { classify, durationOf } from "../../_redis/failures.ts";
import type { StoreError } from "../../_redis/redis_client.ts";
import type { Script } from "../../_redis/script.ts";
import { OFFLINE, type ScriptRunner } from "../../_redis/script_runner.ts";
import { inEmptyContext, realClock, within } from "../../service/_core/mod.ts";

const PROBE_INTERVAL = 250;
/** Calls wait this long for a new probe, so that the first after a quiet spell is not refused. */
const PROBE_WAIT = 20;
/** Probes that a silent Redis has left unanswered. More would only pile up in the client. */
const MAX_PROBES = 8;

/** It writes, so that a replica refuses it as it would a check, but it changes nothing. */
const PROBE = "return redis.call('DEL', KEYS[1])";

interface OpenCircuit {
  readonly cause: StoreError;
  nextProbe: number;
  probes: number;
  /** Set for the first moments of a probe. */
  newProbe?: Promise<void>;
}

export class CircuitBreaker {
  readonly #scripts: ScriptRunner;
  /** By the address of the node. */
  readonly #open = new Map<string, OpenCircuit>();

  constructor(scripts: ScriptRunner) {
    this.#scripts = scripts;
  }

  /** As `ScriptRunner.run`, but fails at once while Redis is known to be down. */
  run(script: Script, key: string, args: string[], now?: number): Promise<unknown> {
    const { connection } = this.#scripts;
    // A client that is making its first connection is given the time for it.
    if (connection.wasReady && connection.checkState() === "offline") {
      this.#trip(connection.nodeOf(key), () => script.error(OFFLINE, false));
    }
    if (this.#open.size === 0) return this.#send(script, key, args, now);
    return this.#sendIfClosed(script, key, args);
  }

  #send(script: Script, key: string, args: string[], now?: number): Promise<unknown> {
    const { successes } = this.#scripts;
    return this.#scripts.run(script, [key], args, now).catch((cause: StoreError) => {
      const node = this.#scripts.connection.nodeOf(key);
      // If other calls were served meanwhile, Redis is up, or at least most of a wrapped cluster.
      const isDown = node !== "" || this.#scripts.successes === successes;
      if (isDown && durationOf(cause) === "brief") this.#trip(node, () => cause);
      throw cause;
    });
  }

  /** Every call comes here while the client is offline, so the error is made only if it is kept. */
  #trip(node: string, causeOf: () => StoreError): void {
    if (!this.#open.has(node)) this.#open.set(node, { cause: causeOf(), nextProbe: 0, probes: 0 });
  }

  async #sendIfClosed(script: Script, key: string, args: string[]): Promise<unknown> {
    const node = this.#scripts.connection.nodeOf(key);
    const circuit = this.#open.get(node);
    if (circuit !== undefined) {
      inEmptyContext(() => this.#probeIfDue(node, circuit, key));
      await circuit.newProbe;
      if (this.#open.get(node) === circuit) {
        throw script.error(
          "Redis is down, so the call was not sent",
          false,
          circuit.cause,
        );
      }
    }
    return this.#send(script, key, args);
  }

  #probeIfDue(node: string, circuit: OpenCircuit, key: string): void {
    const { connection, timeout } = this.#scripts;
    const now = realClock.now();
    if (now < circuit.nextProbe) return;
    // An answer may be lost for good, so the probes never stop altogether.
    circuit.nextProbe = now + (++circuit.probes < MAX_PROBES ? PROBE_INTERVAL : 10 * timeout);
    const probeKey = `${key}:probe`;
    const answered = connection.send(["EVAL", PROBE, "1", probeKey], probeKey).then(
      () => false,
      (cause) => classify(cause).duration === "brief",
    ).then((isStillDown) => {
      circuit.probes--;
      circuit.nextProbe = Math.min(circuit.nextProbe, realClock.after(PROBE_INTERVAL));
      if (!isStillDown && this.#open.get(node) === circuit) this.#open.delete(node);
    });
    circuit.newProbe = within(realClock, now + PROBE_WAIT, answered)
      .then(() => circuit.newProbe = undefined);
  }
}
