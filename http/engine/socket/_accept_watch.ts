import type { AddressInfo, Server } from "node:net";
import { resumeAccepting } from "../../../_internal/runtime/node_http.ts";
import { openFilesLeft, probeOpenFiles } from "../../../_internal/runtime/open_files.ts";
import { realClock, type Timer } from "../../../service/_core/mod.ts";
import { isOutOfFiles, prepareForLimit } from "../_overload.ts";

/** The milliseconds until the next check: after a connection or at the limit, and otherwise. */
const SOON = 50;
const LATER = 1_000;
/** This share of the descriptors is kept for the handlers' own files and connections. */
export const RESERVED_SHARE = 1 / 8;
const MIN_RESERVED = 16;

/** The connections that the limit on open files leaves room for, or Infinity if it is unknown. */
export function roomForConnections(): number {
  const left = openFilesLeft();
  if (left === undefined) return Infinity;
  const reserved = Math.min(Math.max(left * RESERVED_SHARE, MIN_RESERVED), left / 2);
  return Math.max(1, Math.floor(left - reserved));
}

/**
 * Keeps a server accepting. At the limit on open files, Deno's `node:http` stops accepting for good
 * and has no event for it. So this looks for the limit from time to time, and restarts accepting.
 */
export class AcceptWatch {
  readonly #server: Server;
  readonly #hostname: string;
  readonly #backlog: number;
  readonly #onOutOfFiles: (error: unknown) => void;
  #timer: Timer | undefined;
  #isDueSoon = false;

  /** The server must be listening, on `hostname`. */
  constructor(
    server: Server,
    hostname: string,
    backlog: number,
    onOutOfFiles: (error: unknown) => void,
  ) {
    this.#server = server;
    this.#hostname = hostname;
    this.#backlog = backlog;
    this.#onOutOfFiles = onOutOfFiles;
    prepareForLimit(hostname, (server.address() as AddressInfo).port);
    this.#checkAfter(LATER);
    server.on("connection", () => this.#isDueSoon || this.#checkAfter(SOON));
  }

  stop(): void {
    if (this.#timer !== undefined) realClock.clearTimer(this.#timer);
    this.#timer = undefined;
  }

  #checkAfter(delay: number): void {
    this.stop();
    if (!this.#server.listening) return;
    this.#isDueSoon = delay === SOON;
    this.#timer = realClock.setTimer(realClock.after(delay), () => this.#check(), "delay");
  }

  #check(): void {
    const error = probeOpenFiles(this.#hostname, (this.#server.address() as AddressInfo).port);
    const isAtLimit = isOutOfFiles(error);
    this.#checkAfter(isAtLimit ? SOON : LATER);
    // The limit may also have been met and left again since the last check.
    resumeAccepting(this.#server, this.#backlog);
    if (isAtLimit) this.#onOutOfFiles(error);
  }
}
