// Waits for a condition on a client or a server. Polling would take most of the suite's time.

/** It bounds a failure, and times nothing. */
const LIMIT = 20_000;
const checks = new Set();

/** Called after each change that a condition may depend on. */
export function changed() {
  for (const check of checks) check();
}

export function waitUntil(what, condition) {
  if (condition()) return Promise.resolve();
  const { promise, resolve, reject } = Promise.withResolvers();
  const check = () => condition() && resolve();
  const timer = setTimeout(() => reject(new Error(`never happened: ${what}`)), LIMIT);
  checks.add(check);
  return promise.finally(() => {
    clearTimeout(timer);
    checks.delete(check);
  });
}
