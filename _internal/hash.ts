/** Random, so that nobody can prepare keys that fall together. */
export function randomSeed(): number {
  return crypto.getRandomValues(new Int32Array(1))[0];
}

/** An unsigned 32-bit hash. */
export function hashOf(key: string, seed: number): number {
  let hash = seed ^ key.length;
  for (let index = 0; index < key.length; index++) {
    hash = Math.imul(hash ^ key.charCodeAt(index), 0x9e3779b1);
    hash = (hash ^ hash >>> 15) + seed | 0;
  }
  hash = Math.imul(hash, 0x85ebca6b);
  return (hash ^ hash >>> 16) >>> 0;
}
