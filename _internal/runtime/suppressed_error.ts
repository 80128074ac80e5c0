/** What `using` throws when a disposal fails while another error is on its way. */
export interface Suppressing extends Error {
  error: unknown;
  suppressed: unknown;
}

/**
 * Node 22 has no `SuppressedError`. A compiler that rewrites `using` for it throws a plain `Error`
 * with that name and the same two fields, so the name is what tells.
 */
export function isSuppressedError(error: unknown): error is Suppressing {
  return error instanceof Error && error.name === "SuppressedError" && "suppressed" in error;
}
