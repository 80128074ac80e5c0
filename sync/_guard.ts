import { markThreadBound } from "../_internal/thread_marks.ts";

/** Calls `release` on its first disposal, and never again. */
export class Guard implements Disposable {
  #release: (() => void) | undefined;

  static {
    markThreadBound(this, "dispose of it where it was made");
  }

  constructor(release: () => void) {
    this.#release = release;
  }

  [Symbol.dispose](): void {
    const release = this.#release;
    this.#release = undefined;
    release?.();
  }
}
