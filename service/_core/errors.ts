import { markPortableError } from "../../_internal/thread_marks.ts";

/** Thrown at an interruption point of a fiber that was interrupted or cancelled. */
export class FiberInterruptedError extends Error {
  /** Always `"FiberInterruptedError"`. */
  override name = "FiberInterruptedError";
  /** The fiber that was interrupted. A fiber that ends on its own interruption has not failed. */
  readonly fiberId: number;

  static {
    markPortableError(this, "Weft.FiberInterruptedError");
  }

  /** Creates the error for the fiber with this id. */
  constructor(fiberId: number, message: string = `Fiber ${fiberId} was interrupted`) {
    super(message);
    this.fiberId = fiberId;
  }
}

/** A wait reached its `timeout` or `deadline`. */
export class TimeoutError extends Error {
  /** Always `"TimeoutError"`. */
  override name = "TimeoutError";

  static {
    markPortableError(this, "Weft.TimeoutError");
  }
}

/** Work was given to a service after its `stop()`. */
export class ServiceStoppedError extends Error {
  /** Always `"ServiceStoppedError"`. */
  override name = "ServiceStoppedError";

  static {
    markPortableError(this, "Weft.ServiceStoppedError");
  }
}

/** The worker died, could not start, or could not be given the task. */
export class WorkerError extends Error {
  /** Always `"WorkerError"`. */
  override name = "WorkerError";

  static {
    markPortableError(this, "Weft.WorkerError");
  }
}

/** A stall or a deadlock that `diagnostics` found. Its message has the stacks that matter. */
export class DiagnosticError extends Error {
  constructor(name: "StallError" | "DeadlockError", message: string) {
    super(message);
    this.name = name;
    this.stack = `${name}: ${message}`;
  }
}
