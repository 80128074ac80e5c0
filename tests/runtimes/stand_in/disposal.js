// As much of the globals that came with `using` as the tests need, for Node 22.

class Stack {
  cleanUps = [];

  defer(cleanUp) {
    this.cleanUps.unshift(cleanUp);
  }

  adopt(value, cleanUp) {
    this.defer(() => cleanUp(value));
    return value;
  }

  use(value) {
    return this.adopt(
      value,
      () => (value[Symbol.asyncDispose] ?? value[Symbol.dispose]).call(value),
    );
  }

  move() {
    return Object.assign(new this.constructor(), { cleanUps: this.cleanUps.splice(0) });
  }
}

export class DisposableStack extends Stack {
  [Symbol.dispose]() {
    for (const cleanUp of this.cleanUps.splice(0)) cleanUp();
  }
}

export class AsyncDisposableStack extends Stack {
  async disposeAsync() {
    const errors = [];
    for (const cleanUp of this.cleanUps.splice(0)) {
      await (async () => await cleanUp())().catch((error) => errors.push(error));
    }
    if (errors.length > 0) throw errors[0];
  }

  [Symbol.asyncDispose]() {
    return this.disposeAsync();
  }
}

/** It matches what esbuild's rewritten `using` throws. */
export class SuppressedError extends Error {
  static [Symbol.hasInstance](error) {
    return error instanceof Error && error.name === "SuppressedError";
  }
}
