import type { Database } from "../../borrowed_types.ts";

/** Something that is not as it should be. */
export interface Finding {
  /**
   * `missing`, `truncated`, `damaged` and `unreadable` are said of a file that the archive should have. `unindexed`
   * is an image's file without a row, and `stray` any other file among them. `mismatch` is a row that disagrees with
   * its file or with other rows. `database` is about the database as such, and `audit` about the audit log.
   */
  kind:
    | "missing"
    | "truncated"
    | "damaged"
    | "unreadable"
    | "unindexed"
    | "stray"
    | "mismatch"
    | "database"
    | "audit";
  /** The file, from the top of the store. */
  file?: string;
  /** The SOP Instance UID; or the series' or study's UID, if the finding is about their rows. */
  uid?: string;
  /** What is wrong. */
  problem: string;
  /** What to do about it. */
  remedy: string;
}

/** How far a task has come. */
export interface Progress {
  /** How many files have been dealt with. */
  files: number;
  /** How many the index lists, if that is known. */
  total?: number;
}

/** What every task of maintenance takes. */
export interface MaintenanceOptions {
  /** The archive's `postgres://` address, if its index is not in its folder. */
  db?: string;
  /** The archive's `s3://` address or other folder, if its files are not in its folder. */
  storage?: string;
  /** Stops the task, which may then be run again. */
  signal?: AbortSignal;
  /** Told of each finding. None is kept, so that memory does not depend on how many there are. */
  onFinding?: (finding: Finding) => void;
  /** Told after each file. */
  onProgress?: (progress: Progress) => void;
}

/** What a task takes that may have to make a database. */
export interface TableOptions {
  /** Makes the tables that others keep beside the index. A table that the new database lacks is a finding. */
  makeTables?: (db: Database) => Promise<void>;
}

const AT_ONCE = 8;

/** One run of a task: what it has done and found, and whom it tells. */
export class Task {
  readonly signal: AbortSignal | undefined;
  problems = 0;
  total: number | undefined;
  #files = 0;
  #options: MaintenanceOptions;

  constructor(options: MaintenanceOptions) {
    this.#options = options;
    this.signal = options.signal;
  }

  find(finding: Finding): void {
    this.problems++;
    this.#options.onFinding?.(finding);
  }

  advance(): void {
    this.#options.onProgress?.({ files: ++this.#files, total: this.total });
  }

  /** Works on several items at once and gives the results in order. No work outlives the loop. */
  async *map<T, R>(items: AsyncIterable<T> | Iterable<T>, work: (item: T) => Promise<R>): AsyncGenerator<R> {
    const running: Promise<R>[] = [];
    try {
      for await (const item of items) {
        this.signal?.throwIfAborted();
        running.push(work(item));
        running.at(-1)!.catch(() => {});
        if (running.length === AT_ONCE) yield await running.shift()!;
      }
      while (running.length) yield await running.shift()!;
      this.signal?.throwIfAborted();
    } finally {
      await Promise.allSettled(running);
    }
  }

  async each<T>(items: AsyncIterable<T> | Iterable<T>, work: (item: T) => Promise<void>): Promise<void> {
    for await (const _ of this.map(items, work));
  }
}
