// What a process can find out about its limit on open files.

/**
 * How many more files the process may open. It is undefined where that cannot be read: on other
 * systems than Linux, and without `--allow-all`, which Deno asks for all of /proc.
 */
export function openFilesLeft(): number | undefined {
  if (Deno.permissions.querySync({ name: "read" }).state !== "granted") return undefined;
  try {
    const limit = /^Max open files +(\d+)/m.exec(Deno.readTextFileSync("/proc/self/limits"));
    return limit === null ? undefined : +limit[1] - [...Deno.readDirSync("/proc/self/fd")].length;
  } catch {
    return undefined;
  }
}

/**
 * Tries to open one more descriptor, and returns the error. It listens on the address of a server
 * that is running, which needs no further permission and fails in any case: with AddrInUse if there
 * was a descriptor to be had.
 */
export function probeOpenFiles(hostname: string, port: number): unknown {
  try {
    Deno.listen({ hostname, port }).close();
  } catch (error) {
    return error;
  }
}
