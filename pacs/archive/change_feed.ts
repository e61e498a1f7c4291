import { type Database, DbError, sql } from "@gantry/db";

/** Something that happened in the archive. */
export interface Change {
  /** Greater than that of every earlier change. Give it as `after` to go on from here. */
  cursor: number;
  /** An instance was stored, a data set was kept aside or discarded from there, or a series was deleted. */
  kind: "stored" | "conflict" | "discarded" | "deleted";
  /** When. */
  time: Date;
  /** The study. */
  studyInstanceUid: string;
  /** The series. */
  seriesInstanceUid: string;
  /** The instance; absent for a deletion. */
  sopInstanceUid?: string;
}

interface ChangeRow {
  id: number;
  kind: Change["kind"];
  time: number;
  study_uid: string;
  series_uid: string;
  instance_uid: string | null;
}

/** Another process's changes are not announced here. */
const POLL_INTERVAL = 1000;

function isOutage(error: unknown): boolean {
  return error instanceof DbError && (error.code === "CONNECTION_LOST" || error.code === "CANNOT_CONNECT");
}

/** Reads the changes, each of which is written in the transaction that makes it, under the write lock. */
export class ChangeFeed implements Disposable {
  #db: Database;
  #watchers = new Set<() => void>();
  #closed = false;

  constructor(db: Database) {
    this.#db = db;
  }

  announce(): void {
    for (const wake of this.#watchers) wake();
  }

  async read({ after = 0, limit = 1000 }: { after?: number; limit?: number }): Promise<Change[]> {
    const rows = await this.#db.query<ChangeRow>(
      sql`select * from changes where id > ${after} order by id limit ${limit}`,
    );
    return rows.map((row) => ({
      cursor: row.id,
      kind: row.kind,
      time: new Date(row.time),
      studyInstanceUid: row.study_uid,
      seriesInstanceUid: row.series_uid,
      sopInstanceUid: row.instance_uid ?? undefined,
    }));
  }

  async *watch({ after, signal }: { after?: number; signal?: AbortSignal }): AsyncGenerator<Change> {
    after ??= (await this.#db.query<{ id: number | null }>(sql`select max(id) as id from changes`))[0].id ??
      0;
    let news = Promise.withResolvers<void>();
    const wake = () => news.resolve();
    const poll = setInterval(wake, POLL_INTERVAL);
    this.#watchers.add(wake);
    signal?.addEventListener("abort", wake);
    try {
      while (!this.#closed && !signal?.aborted) {
        // Made before the query, so that a change during it is not slept through.
        news = Promise.withResolvers();
        const changes: Change[] = await this.read({ after }).catch((error) =>
          isOutage(error) ? [] : Promise.reject(error)
        );
        yield* changes;
        if (changes.length) after = changes.at(-1)!.cursor;
        else await news.promise;
      }
    } finally {
      clearInterval(poll);
      this.#watchers.delete(wake);
      signal?.removeEventListener("abort", wake);
    }
  }

  [Symbol.dispose](): void {
    this.#closed = true;
    this.announce();
  }
}
