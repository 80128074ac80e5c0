import type { Socket } from "node:net";
import { realClock, type Timer } from "../../../service/_core/mod.ts";
import { Connection, type Pending } from "./_connection.ts";

/** How often the connections are checked in the course of one stall timeout. */
const STALL_CHECKS = 4;

/** The connections of one server, and which of them have a request pending. */
export class Connections {
  /** Oldest first. */
  readonly #all = new Map<Socket, Connection>();
  readonly #stallTimeout: number;
  #busy = 0;
  #onAllIdle: (() => void) | undefined;
  #stallTimer: Timer | undefined;

  constructor(stallTimeout: number) {
    this.#stallTimeout = stallTimeout;
  }

  add(socket: Socket): Connection {
    const connection = new Connection(socket, this.#becameIdle);
    this.#all.set(socket, connection);
    socket.on("close", () => {
      this.#all.delete(socket);
      if (this.#all.size > 0 || this.#stallTimer === undefined) return;
      realClock.clearTimer(this.#stallTimer);
      this.#stallTimer = undefined;
    });
    if (this.#stallTimeout < Infinity) this.#stallTimer ??= this.#checkForStallsLater();
    return connection;
  }

  /** The connection of a socket that is still open. */
  of(socket: Socket): Connection | undefined {
    return socket.destroyed ? undefined : this.#all.get(socket);
  }

  sockets(): Iterable<Socket> {
    return this.#all.keys();
  }

  begin(connection: Connection, request: Pending): void {
    if (connection.pendingCount === 0) this.#busy++;
    connection.add(request);
  }

  readonly #becameIdle = (): void => {
    if (--this.#busy === 0) this.#onAllIdle?.();
  };

  /** Resolves once no request is pending. */
  async allIdle(): Promise<void> {
    if (this.#busy > 0) await new Promise<void>((resolve) => this.#onAllIdle = resolve);
  }

  /** Closes the oldest of the connections that have no request pending, up to this share of all. */
  closeIdle(share: number): void {
    let left = Math.ceil(this.#all.size * share);
    for (const connection of this.#all.values()) {
      if (connection.pendingCount > 0) continue;
      if (left-- === 0) return;
      connection.socket.destroy();
    }
  }

  #checkForStallsLater(): Timer {
    return realClock.setTimer(realClock.after(this.#stallTimeout / STALL_CHECKS), () => {
      const now = realClock.now();
      this.#stallTimer = this.#checkForStallsLater();
      for (const connection of this.#all.values()) {
        if (connection.pendingCount > 0) connection.checkForStall(now, this.#stallTimeout);
      }
    });
  }
}
