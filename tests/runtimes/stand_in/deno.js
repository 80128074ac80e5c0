// On an older Deno the tests get the real namespace, with a `test` that knows the exclusions.
const real = globalThis.Deno;
// A program that a test starts may have no permission to read the environment.
const isTestFile = real.permissions.querySync({ name: "env" }).state === "granted";
const { definitionOf, failAfter, isExcluded, isSelected, TEST_LIMIT } = isTestFile
  ? await import("./selection.js")
  : {};

function withSelectedSteps({ fn, ...definition }, path = definition.name) {
  const step = (context, ...args) => {
    const inner = definitionOf(...args);
    const name = `${path} > ${inner.name}`;
    return isExcluded(name) ? Promise.resolve(true) : context.step(withSelectedSteps(inner, name));
  };
  return {
    ...definition,
    async fn(context) {
      const timer = failAfter(TEST_LIMIT, `"${path}" did not end`);
      try {
        await fn({ ...context, step: (...args) => step(context, ...args) });
      } finally {
        timer[Symbol.dispose]();
      }
    },
  };
}

export const Deno = Object.create(real, {
  test: {
    value(...args) {
      const definition = definitionOf(...args);
      if (isSelected(definition.name)) real.test(withSelectedSteps(definition));
    },
  },
});
