// The system packages that some suites need. They are installed where that is possible.

/** Debian's Python, which is the one that sees Debian's `websockets`. */
export const PYTHON = Deno.build.os === "linux" ? "/usr/bin/python3" : "python3";

/** For each Debian package, a command that succeeds when it is there. */
const PROBES = {
  "chromium": ["chromium", "--version"],
  "curl": ["curl", "--version"],
  "git": ["git", "--version"],
  "gzip": ["gzip", "--version"],
  "npm": ["npm", "--version"],
  "openssl": ["openssl", "version"],
  "pigz": ["pigz", "--version"],
  "python3-websockets": [PYTHON, "-c", "import websockets"],
  "redis-server": ["redis-server", "--version"],
  "util-linux": ["prlimit", "--version"],
  "wrk": ["sh", "-c", "command -v wrk"],
};

async function succeeds([command, ...args], env = {}) {
  try {
    return (await new Deno.Command(command, { args, env, stdin: "null" }).output()).success;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

async function missingOf(packages) {
  const found = await Promise.all(packages.map((name) => succeeds(PROBES[name])));
  return packages.filter((_, index) => !found[index]);
}

async function install(packages) {
  // Suites that run side by side take turns at apt.
  using lock = await Deno.open("/tmp/weft-apt.lock", { create: true, write: true });
  await lock.lock(true);
  console.log(`Installing ${packages.join(", ")}`);
  await succeeds(["apt-get", "update"]);
  const options = ["--yes", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=120"];
  await succeeds(["apt-get", "install", ...options, ...packages], {
    DEBIAN_FRONTEND: "noninteractive",
  });
}

/**
 * Part of a test's definition: `Deno.test({ name, ...await needs("curl") }, fn)`. As root with apt,
 * it installs what is missing. Elsewhere the test is skipped, and under CI that is a failure.
 */
export async function needs(...packages) {
  let missing = await missingOf(packages);
  if (missing.length > 0 && Deno.uid() === 0 && await succeeds(["apt-get", "--version"])) {
    await install(missing);
    missing = await missingOf(missing);
  }
  if (missing.length === 0) return { ignore: false };
  const message = `these tests need the system packages: ${missing.join(", ")}`;
  if (Deno.env.get("CI")) throw new Error(`Cannot skip under CI: ${message}`);
  console.warn(`SKIPPED: ${message}`);
  return { ignore: true };
}
