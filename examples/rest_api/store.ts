import { createHash } from "node:crypto";
import { DatabaseSync } from "node:sqlite";

export interface Note {
  id: number;
  text: string;
}

const SESSION_LIFE = 24 * 60 * 60_000;

/** Only a token's hash is kept, so that a copy of the database logs nobody in. */
const hashOf = (token: string) => createHash("sha256").update(token).digest("hex");

/** Users, their sessions and their notes. SQLite answers such small queries in microseconds. */
export class Store implements Disposable {
  readonly #db: DatabaseSync;

  constructor(path: string) {
    this.#db = new DatabaseSync(path);
    this.#db.exec(`
      CREATE TABLE IF NOT EXISTS users (name TEXT PRIMARY KEY);
      CREATE TABLE IF NOT EXISTS sessions (hash TEXT PRIMARY KEY, user TEXT, expires REAL);
      CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, user TEXT, text TEXT);
      CREATE INDEX IF NOT EXISTS notes_by_user ON notes (user);
    `);
  }

  /** Returns the new user's token, or undefined if the name is taken. */
  signUp(name: string, now: number): string | undefined {
    const { changes } = this.#db.prepare("INSERT OR IGNORE INTO users VALUES (?)").run(name);
    if (changes === 0) return undefined;
    const token = crypto.randomUUID();
    this.#db.prepare("INSERT INTO sessions VALUES (?, ?, ?)").run(
      hashOf(token),
      name,
      now + SESSION_LIFE,
    );
    return token;
  }

  userOf(token: string): string | undefined {
    const row = this.#db.prepare("SELECT user FROM sessions WHERE hash = ?").get(hashOf(token));
    return row?.user as string | undefined;
  }

  endOldSessions(now: number): void {
    this.#db.prepare("DELETE FROM sessions WHERE expires <= ?").run(now);
  }

  /** The user's newest hundred notes. */
  notesOf(user: string): Note[] {
    const query = "SELECT id, text FROM notes WHERE user = ? ORDER BY id DESC LIMIT 100";
    return this.#db.prepare(query).all(user) as unknown as Note[];
  }

  addNote(user: string, text: string): Note {
    const added = this.#db.prepare("INSERT INTO notes (user, text) VALUES (?, ?)").run(user, text);
    return { id: Number(added.lastInsertRowid), text };
  }

  /** Returns false if the user has no such note. */
  deleteNote(user: string, id: number): boolean {
    return this.#db.prepare("DELETE FROM notes WHERE user = ? AND id = ?").run(user, id).changes >
      0;
  }

  [Symbol.dispose](): void {
    this.#db.close();
  }
}
