/** Names and routes come from users, and have no bound of their own. */
export function clip(text: unknown, length = 200): string {
  const whole = String(text);
  return whole.length <= length ? whole : `${whole.slice(0, length - 1)}…`;
}
