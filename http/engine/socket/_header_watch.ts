import { realClock, type Timer } from "../../../service/_core/mod.ts";
import type { Connection } from "./_connection.ts";

/** How often a connection is checked in the course of one timeout. */
const CHECKS = 4;

/** Answers 408 to a client whose headers take too long, where `node:http` does not do that. */
export function watchHeaders(connection: Connection, timeout: number): void {
  const { socket } = connection;
  /** The bytes that had been read when the last request ended. The first is due at once. */
  let bytesAtRest = -1;
  let overdueChecks = 0;
  let timer: Timer;
  connection.onRest = () => {
    bytesAtRest = socket.bytesRead;
    overdueChecks = 0;
  };
  const checkLater = () => {
    timer = realClock.setTimer(realClock.after(timeout / CHECKS), () => {
      const isInHeaders = connection.pendingCount === 0 && socket.bytesRead > bytesAtRest;
      if (isInHeaders && ++overdueChecks > CHECKS) connection.refuse(408);
      else checkLater();
    });
  };
  checkLater();
  socket.on("close", () => realClock.clearTimer(timer));
}
