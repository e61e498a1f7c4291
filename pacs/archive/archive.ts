import { DbError, sql } from "@gantry/db";
import { type DataSet, type DataSetInit, toDataSet } from "../data/data_set.ts";
import type { ArrivingInstance, Instance } from "../data/instance.ts";
import type { Query } from "./candidates.ts";
import type { Change } from "./change_feed.ts";
import { type Conflict, type ConflictOptions, readConflicts } from "./conflicts.ts";
import { deleteSeries, discardConflict } from "./deletion.ts";
import { ArchiveError, storageError } from "./errors.ts";
import { type InstanceMetadata, metadataOf } from "./headers.ts";
import type { Ingest, Receipt } from "./ingest.ts";
import type { Parts } from "./parts.ts";
import { type Level, LEVELS } from "./record.ts";
import { countMatches, search } from "./search.ts";
import { selectInstances } from "./select_instances.ts";
import { type StoredInstance, storedInstance } from "./stored_instance.ts";
import { readStatistics } from "./totals.ts";

/** How much an archive holds. */
export interface ArchiveStatistics {
  /** A study UID that came under two patients counts twice. */
  studies: number;
  /** Series. */
  series: number;
  /** Instances, without those kept aside. */
  instances: number;
  /** The size of their data sets together. */
  bytes: number;
  /** Data sets that are kept aside. */
  conflicts: number;
  /** That of the latest change, or 0. */
  cursor: number;
}

/** How to match. */
export interface CountOptions {
  /** Default: the keys' own Query/Retrieve Level, or else `STUDY`. */
  level?: Level;
  /** Names also match by the beginnings of their words, in any order and without accents. */
  fuzzy?: boolean;
  /** Stops the search with the signal's reason. */
  signal?: AbortSignal;
}

/** How to match, and which of the matches to give. */
export interface FindOptions extends CountOptions {
  /** How many to pass over. */
  offset?: number;
  /** How many to give at most. */
  limit?: number;
}

/** Stored images and their index. */
export interface Archive extends AsyncDisposable {
  /** Resolves once the file and its row would survive a power cut. If it fails, nothing is to be relied on. */
  store(instance: Instance | ArrivingInstance): Promise<Receipt>;
  /** The matches of PS3.4 C.2.2.2, as they are found: studies by date, newest first, and the rest as they came. */
  find(keys: DataSet | DataSetInit, options?: FindOptions): AsyncIterable<DataSet>;
  /** How many matches `find` has. */
  count(keys: DataSet | DataSetInit, options?: CountOptions): Promise<number>;
  /** The instances under the unique keys, of which that of the level is required. The default level is `STUDY`. */
  retrieve(keys: DataSet | DataSetInit, options?: { level?: Level }): Promise<StoredInstance[]>;
  /** Those of the instances that are still there, each with all its attributes but bulk data. Few need their file opened. */
  metadata(instances: readonly StoredInstance[]): AsyncIterable<InstanceMetadata>;
  /**
   * Removes what `retrieve` would give for a patient, study or series, and gives the count of instances.
   * A file that cannot be removed at once is logged, and goes later.
   */
  delete(keys: DataSet | DataSetInit, options?: { level?: Exclude<Level, "IMAGE"> }): Promise<number>;
  /** What happened after a cursor (default 0), in order: up to `limit` changes (default 1,000). */
  changes(options?: { after?: number; limit?: number }): Promise<Change[]>;
  /** The changes after a cursor (default: from now on) as they happen, until `signal` aborts or the archive closes. */
  watch(options?: { after?: number; signal?: AbortSignal }): AsyncIterable<Change>;
  /** What is kept aside, oldest first. */
  conflicts(options?: ConflictOptions): Promise<Conflict[]>;
  /** Removes a data set that is kept aside, by its `file`, and gives it; `undefined` if there is none. */
  discardConflict(file: string): Promise<Conflict | undefined>;
  /** How much it holds. */
  statistics(): Promise<ArchiveStatistics>;
  /** Fails unless the index answers, and a shared folder is still mounted. */
  ping(): Promise<void>;
  /** Waits for the stores and deletions that have begun. */
  close(): Promise<void>;
}

export class OpenArchive implements Archive {
  #parts: Parts;
  #ingest: Ingest | undefined;
  #resources: AsyncDisposableStack;
  #writing = new Set<Promise<unknown>>();
  #closed: Promise<void> | undefined;

  constructor(parts: Parts, { ingest, resources }: { ingest?: Ingest; resources: AsyncDisposableStack }) {
    this.#parts = parts;
    this.#ingest = ingest;
    this.#resources = resources;
  }

  store(instance: Instance | ArrivingInstance): Promise<Receipt> {
    return this.#write((ingest) => {
      const { sopClassUid, sopInstanceUid, transferSyntax, sourceAeTitle } = instance;
      const dataSet = "open" in instance ? instance.open() : instance.dataSet;
      return ingest.store({ sopClassUid, sopInstanceUid, transferSyntax, sourceAeTitle, dataSet });
    });
  }

  find(keys: DataSet | DataSetInit, options: FindOptions = {}): AsyncIterable<DataSet> {
    return this.#stream(() => search(this.#parts, queryOf(keys, options), checkCounts(options)));
  }

  count(keys: DataSet | DataSetInit, options: CountOptions = {}): Promise<number> {
    return this.#read(() => countMatches(this.#parts, queryOf(keys, options), options.signal));
  }

  async retrieve(keys: DataSet | DataSetInit, options: { level?: Level } = {}): Promise<StoredInstance[]> {
    const rows = await this.#read(() => selectInstances(this.#parts, queryOf(keys, options)));
    return rows.map((row) => storedInstance(this.#parts.blobs, row));
  }

  metadata(instances: readonly StoredInstance[]): AsyncIterable<InstanceMetadata> {
    return this.#stream(() => metadataOf(this.#parts, instances));
  }

  delete(keys: DataSet | DataSetInit, options: { level?: Level } = {}): Promise<number> {
    return this.#write(() => deleteSeries(this.#parts, queryOf(keys, options)));
  }

  changes(options: { after?: number; limit?: number } = {}): Promise<Change[]> {
    return this.#read(() => this.#parts.feed.read(checkCounts(options)));
  }

  watch(options: { after?: number; signal?: AbortSignal } = {}): AsyncIterable<Change> {
    return this.#stream(() => this.#parts.feed.watch(checkCounts(options)));
  }

  conflicts(options: ConflictOptions = {}): Promise<Conflict[]> {
    return this.#read(() => readConflicts(this.#parts.db, checkCounts(options)));
  }

  discardConflict(file: string): Promise<Conflict | undefined> {
    return this.#write(() => discardConflict(this.#parts, file));
  }

  statistics(): Promise<ArchiveStatistics> {
    return this.#read(() => readStatistics(this.#parts.db));
  }

  async ping(): Promise<void> {
    await this.#read(() => this.#parts.db.query(sql`select 1 from instances limit 1`));
    await this.#parts.blobs.checkMounted?.();
  }

  close(): Promise<void> {
    return this.#closed ??= Promise.allSettled(this.#writing).then(() => this.#resources.disposeAsync());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (this.#closed) throw new ArchiveError("CLOSED", "Cannot use the archive: it is closed");
  }

  async #read<T>(read: () => Promise<T>): Promise<T> {
    this.#checkOpen();
    return await read().catch((cause) => Promise.reject(indexError(cause)));
  }

  async *#stream<T>(read: () => AsyncIterable<T>): AsyncGenerator<T> {
    this.#checkOpen();
    try {
      yield* read();
    } catch (cause) {
      throw indexError(cause);
    }
  }

  async #write<T>(write: (ingest: Ingest) => Promise<T>): Promise<T> {
    this.#checkOpen();
    if (!this.#ingest) {
      throw new ArchiveError("READ_ONLY", "Cannot change the archive: it is open for reading only");
    }
    const writing = write(this.#ingest);
    this.#writing.add(writing);
    try {
      return await writing;
    } finally {
      this.#writing.delete(writing);
    }
  }
}

function queryOf(keys: DataSet | DataSetInit, options: CountOptions): Query {
  const identifier = toDataSet(keys);
  const level = options.level ?? identifier.get("QueryRetrieveLevel") as Level ?? "STUDY";
  if (!LEVELS.includes(level)) {
    throw new ArchiveError("INVALID_QUERY", `The level must be one of ${LEVELS.join(", ")}`);
  }
  return { identifier, level, fuzzy: options.fuzzy };
}

function checkCounts<T extends { offset?: number; limit?: number; after?: number }>(options: T): T {
  for (const name of ["offset", "limit", "after"] as const) {
    const value = options[name] ?? 0;
    if (!Number.isSafeInteger(value) || value < 0) {
      throw new ArchiveError("INVALID_QUERY", `${name} must be a whole number, zero or more`);
    }
  }
  return options;
}

function indexError(cause: unknown): unknown {
  return cause instanceof DbError ? storageError("read the index", cause) : cause;
}
