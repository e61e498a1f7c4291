import { type Database, openSqlite, type Sql, type SqliteDatabase } from "@gantry/db";
import { QuickCalls } from "./quick_calls.ts";

/** For queries whose work is in proportion to the rows that they give. */
export interface Reader {
  query<T>(statement: Sql): Promise<T[]>;
}

/** A second connection to SQLite, on this thread. Its reads wait neither for the worker nor for the commit that it is syncing. */
export class IndexReader implements Reader, Disposable {
  #path: string;
  #db: Database;
  #local: SqliteDatabase | undefined;
  #closed = false;
  #reads = new QuickCalls();

  constructor(path: string, db: Database) {
    this.#path = path;
    this.#db = db;
  }

  async query<T>(statement: Sql): Promise<T[]> {
    const elsewhere = () => this.#db.query<T>(statement);
    if (this.#closed) return await elsewhere();
    try {
      // Opening is slow once, and says nothing of the disk.
      const local = this.#local ??= openSqlite(this.#path, { readOnly: true, busyTimeout: 0 });
      const { text, values } = statement.compile("sqlite");
      // A statement that is prepared and never run would stay in memory.
      return await this.#reads.run(() => local.prepare<T>(text).all(...values), elsewhere);
    } catch {
      // The worker can wait for a lock, and will report any other failure.
      return await elsewhere();
    }
  }

  [Symbol.dispose](): void {
    this.#closed = true;
    this.#local?.close();
  }
}
