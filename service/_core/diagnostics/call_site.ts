/** Weft's own calls take up to half of these. */
const MAX_FRAMES = 20;
const OWN_FOLDERS = "_internal _redis service sync channel rate_limit http diagnostics".split(" ");
const THIS_FILE = /([^\s(]*[\\/])service([\\/])_core\2diagnostics\2call_site\./;
/** Frames of the runtime, and of built-in functions, which have no line. */
const NOT_SOURCE = /[( ](?:ext:|node:|native\b)|[^\d)]\)?$|\(index \d+\)$/;

/**
 * A place in the user's code. Taking one costs a few microseconds, and turning it into text thirty
 * times as much, so that is left until somebody asks.
 */
export class CallSite {
  declare private readonly stack: string;
  #frames: string[] | undefined;

  constructor() {
    const limit = Error.stackTraceLimit;
    // A hardened program may have frozen `Error`, and then gets shorter stacks.
    Reflect.set(Error, "stackTraceLimit", MAX_FRAMES);
    Error.captureStackTrace(this);
    Reflect.set(Error, "stackTraceLimit", limit);
  }

  /** Such as "transfer (file:///app/bank.ts:12:5)", innermost first, without Weft's own frames. */
  get frames(): string[] {
    return this.#frames ??= parse(String(this.stack));
  }
}

function parse(stack: string): string[] {
  const frames = [];
  for (const line of stack.split("\n")) {
    const frame = /^\s+at (.+)/.exec(line)?.[1];
    if (frame === undefined || NOT_SOURCE.test(line)) continue;
    if (!isOwn(frame)) frames.push(frame);
    // Below a fiber's start is whatever code happened to run the scheduler.
    else if (frame.includes("#runBody")) break;
  }
  return frames;
}

let ownPaths: string[] | undefined;

/** Weft's place is read from a stack, as runtimes spell it differently. A bundle has none. */
function isOwn(frame: string): boolean {
  if (ownPaths === undefined) {
    const [, root, slash] = THIS_FILE.exec(String(new Error().stack)) ?? [];
    ownPaths = root === undefined ? [] : OWN_FOLDERS.map((folder) => root + folder + slash);
  }
  return ownPaths.some((path) => frame.includes(path));
}

/** The frames of a wait. One that has none, as in `execute(sleepFor, 5)`, gets its fiber's. */
export function framesOf(wait: CallSite | undefined, origin: CallSite | undefined): string[] {
  return wait?.frames.length ? wait.frames : origin?.frames ?? [];
}

/** Frames as the lines of an error's stack. */
export function formatFrames(frames: string[]): string {
  return frames.map((frame) => `    at ${frame}`).join("\n");
}
