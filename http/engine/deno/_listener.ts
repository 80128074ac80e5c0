import { deno, RUNTIME } from "../../../_internal/runtime/host.ts";
import { realClock, type Timer } from "../../../service/_core/mod.ts";
import {
  CREATE_SERVER,
  type Listener,
  type ListenerCallbacks,
  type ListenSettings,
} from "../_driver.ts";
import { OverloadReport, prepareForLimit } from "../_overload.ts";
import { needsSocketEngine } from "../engine.ts";
import { Acceptor } from "./_acceptor.ts";

/** `Deno.serve` itself refuses a request whose headers are larger than this. */
const MAX_HEADER_LIMIT = 64 * 1024;
const UNSUPPORTED = ["requestHeaderTimeout", "maxConnections", "keepAliveTimeout"] as const;
/** The milliseconds between a failure to accept and the next attempt to listen. */
const RETRY_DELAY = 100;

/**
 * The default engine's server. When `Deno.serve` fails to accept a connection, as at the limit on
 * open files, it closes its port for good and goes on serving the connections that it has. So this
 * class listens again with a new acceptor. It closes the old one once that has nothing in flight,
 * which frees the descriptors of its idle connections.
 */
export class DenoListener implements Listener {
  readonly port: Promise<number>;
  readonly #settings: ListenSettings;
  readonly #callbacks: ListenerCallbacks;
  readonly #overload: OverloadReport;
  readonly #acceptors = new Set<Acceptor>();
  #retry: Timer | undefined;
  #isClosing = false;

  constructor(settings: ListenSettings, callbacks: ListenerCallbacks) {
    if (deno === undefined) throw needsSocketEngine(CREATE_SERVER, `${RUNTIME} has no Deno.serve`);
    if ((settings.requestHeaderLimit ?? 0) > MAX_HEADER_LIMIT) {
      throw needsSocketEngine(CREATE_SERVER, "Deno.serve takes no requestHeaderLimit over 64 KiB");
    }
    const unsupported = UNSUPPORTED.find((name) => settings[name] !== undefined);
    if (unsupported) throw needsSocketEngine(CREATE_SERVER, `Deno.serve has no ${unsupported}`);
    this.#callbacks = callbacks;
    this.#overload = new OverloadReport(callbacks.report);
    const { port } = this.#listen(settings);
    prepareForLimit(settings.hostname, port);
    this.#settings = { ...settings, port };
    this.port = Promise.resolve(port);
  }

  #listen(settings: ListenSettings): Acceptor {
    const acceptor = new Acceptor(settings, this.#callbacks);
    this.#acceptors.add(acceptor);
    acceptor.stopped.then(async (error) => {
      if (error === undefined) return;
      this.#listenLater(error);
      await acceptor.close();
      this.#acceptors.delete(acceptor);
    });
    return acceptor;
  }

  #listenLater(failure: unknown): void {
    if (this.#isClosing) return;
    this.#retry = realClock.setTimer(realClock.after(RETRY_DELAY), () => {
      this.#retry = undefined;
      try {
        this.#listen(this.#settings);
      } catch (error) {
        this.#listenLater(error);
      }
    }, "delay");
    this.#overload.note(failure);
  }

  async drain(idle: Promise<void>): Promise<void> {
    this.#isClosing = true;
    if (this.#retry !== undefined) realClock.clearTimer(this.#retry);
    await idle;
    await Promise.all([...this.#acceptors].map((acceptor) => acceptor.close()));
  }

  async destroy(): Promise<void> {
    await Promise.all([...this.#acceptors].map((acceptor) => acceptor.destroy()));
  }
}
