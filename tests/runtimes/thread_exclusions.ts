/** The part of `EXCLUSIONS` that is about threads. `suites.ts` explains the form. */
export const THREAD_EXCLUSIONS = [];
