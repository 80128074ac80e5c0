import { preventPanicsAtLimit, probeOpenFiles } from "../../_internal/runtime/open_files.ts";
import { realClock } from "../../service/_core/mod.ts";

/** An overload is over once the server has gone this many milliseconds without meeting it. */
const QUIET_TIME = 10_000;

/** Whether an error says that the process or the system can open no more files. */
export function isOutOfFiles(error: unknown): boolean {
  // The error of `Deno.serve` has the cause only in its text.
  return error instanceof Error &&
    /\bE[MN]FILE\b|too many open files/i.test(
      `${(error as { code?: string }).code} ${error.message}`,
    );
}

/** Called once a server listens, so that its process survives meeting the limit on open files. */
export function prepareForLimit(hostname: string, port: number): void {
  if (!isOutOfFiles(probeOpenFiles(hostname, port))) preventPanicsAtLimit();
}

/** Reports that a server cannot accept connections, once for each spell in which it cannot. */
export class OverloadReport {
  readonly #report: (error: unknown) => void;
  #lastMet = -Infinity;

  constructor(report: (error: unknown) => void) {
    this.#report = report;
  }

  /** Without a cause, the server has stopped just short of the limit on open files. */
  note(cause?: unknown): void {
    const now = realClock.now();
    const isNew = now - this.#lastMet > QUIET_TIME;
    this.#lastMet = now;
    if (!isNew) return;
    const why = cause === undefined || isOutOfFiles(cause)
      ? "the process is at its limit on open files; raise it with ulimit -n"
      : String(cause);
    const message = `Cannot accept connections: ${why}. The server accepts again once it can`;
    this.#report(new Error(message, cause === undefined ? undefined : { cause }));
  }
}
