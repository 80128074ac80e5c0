/** One run of one contender. */
export interface Sample {
  /** Nanoseconds or bytes for one operation. */
  cost: number;
  /** A digest of what was done. It must be the same for all contenders of a row. */
  work: string;
  /** The 99th percentile of latency, in milliseconds. */
  p99?: number;
}

/** A peer that cannot be had here is undefined. */
export type Contenders = Record<string, (() => Promise<Sample>) | undefined>;

export interface Row {
  name: string;
  unit: "time" | "CPU time" | "requests" | "bytes";
  /** The first contender is Weft. */
  start(isTiny: boolean, cleanUp: AsyncDisposableStack): Promise<Contenders> | Contenders;
  /** For each peer, the least ratio of its cost to Weft's. "best" stands for the cheapest peer. */
  targets?: Record<string, number>;
  /** The most that Weft's cost may be. */
  maxCost?: number;
}

/** A target for the geometric mean of several rows. */
export interface Summary {
  name: string;
  rows: string[];
  peer: string;
  target: number;
}
