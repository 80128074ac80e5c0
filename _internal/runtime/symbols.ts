// Deno keeps the inner state of its web classes under private symbols. Each use of one checks what
// it finds, so on a Deno that is built differently only its benefit is lost.

export type Fields = Record<symbol, unknown>;

/** The object's own symbol that has this description. */
export function symbolOf(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((key) => key.description === description);
}
