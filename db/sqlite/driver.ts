import { type PinnedWorker, ThreadPool } from "@gantry/thread";
import type { Connection, Driver } from "../driver.ts";
import { DbError, inContext, wholeNumber } from "../errors.ts";
import type { BeginOptions } from "../types.ts";
import { SqliteConnection, unwrap } from "./connection.ts";
import { beginStatement, type SyncDatabase } from "./database.ts";
import { Endpoint } from "./endpoint.ts";
import { findLibrary } from "./library.ts";
import { DEFAULT_BUSY_TIMEOUT, type SqliteOptions } from "./open.ts";
import { literalPath, MEMORY } from "./path.ts";
import type * as tasks from "./worker.ts";
// Puts the worker's module in the graph, so that `deno compile` and `deno cache` include it.
import "./worker.ts";

const WORKER = new URL(import.meta.resolve("./worker.ts"));

/** A `ThreadPool` of @gantry/thread, whatever its module. */
export interface WorkerSource {
  /** Ties a series of calls to one worker. */
  pin(module: URL): Disposable;
}

function transaction({ readOnly, mode }: BeginOptions): ReturnType<Driver["transaction"]> {
  if (!readOnly) return { begin: [beginStatement(mode)] };
  return {
    begin: [beginStatement(mode ?? "deferred"), "pragma query_only = 1"],
    after: "pragma query_only = 0",
  };
}

function interrupt(address: bigint | undefined): void {
  const library = address === undefined ? "" : findLibrary();
  if (typeof library !== "string") library.sqlite3_interrupt(Deno.UnsafePointer.create(address!));
}

/** SQLite on a worker thread. */
export class WorkerDriver implements Driver {
  readonly dialect = "sqlite";
  readonly batches = true;
  readonly transaction = transaction;
  connectReader?: () => Promise<Connection>;
  #path: string;
  #location: string | undefined;
  #options: SqliteOptions;
  #busyTimeout: number;
  #workers: WorkerSource;
  #ownPool: ThreadPool | undefined;

  constructor(path: string, options: SqliteOptions & { threadPool?: WorkerSource }) {
    const { driver, readOnly, create, wal, synchronous, foreignKeys, busyTimeout, statementCacheSize } =
      options;
    this.#options = {
      driver,
      readOnly,
      create,
      wal,
      synchronous,
      foreignKeys,
      busyTimeout,
      statementCacheSize,
    };
    this.#path = literalPath(path);
    this.#busyTimeout = wholeNumber("busyTimeout", busyTimeout ?? DEFAULT_BUSY_TIMEOUT);
    this.#workers = options.threadPool ??
      (this.#ownPool = new ThreadPool(WORKER, { size: 1, name: "sqlite" }));
  }

  connect(): Promise<Connection> {
    if (this.#location === undefined) return this.#open(this.#path, this.#options);
    if (this.#path === MEMORY) {
      throw new DbError(
        "CONNECTION_LOST",
        "Cannot use the in-memory database: it was lost with its connection",
      );
    }
    return this.#open(this.#location, { ...this.#options, create: false });
  }

  async #open(path: string, options: SqliteOptions): Promise<Connection> {
    let pin: PinnedWorker<typeof tasks> | undefined;
    try {
      const worker = pin = this.#workers.pin(WORKER) as PinnedWorker<typeof tasks>;
      const { id, address, isWal, location } = unwrap(await worker.run("connect", [path, options]));
      // Later connections go by the full path, as the working directory may have changed.
      this.#location = location;
      // Without WAL, a reader on a second connection would lock out the writer.
      if (isWal) this.connectReader ??= () => this.#open(location, { ...this.#options, create: false });
      return new SqliteConnection({
        call: (operation, args) => worker.run("call", [id, operation, args]),
        get lost() {
          return worker.signal.aborted;
        },
        interrupt: () => interrupt(address),
        release: () => worker[Symbol.dispose](),
      }, this.#busyTimeout);
    } catch (error) {
      pin?.[Symbol.dispose]();
      throw error instanceof DbError ? error : inContext(`Cannot open ${path}`, error, "CANNOT_CONNECT");
    }
  }

  async close(): Promise<void> {
    await this.#ownPool?.close();
  }
}

const connected = new WeakSet<SyncDatabase>();

/** A database that is already open on this thread. */
export function localDriver(db: SyncDatabase): Driver {
  // Two pools would lend the one connection at once, and their callers would share transactions.
  if (connected.has(db)) {
    throw new DbError("MISUSE", "Cannot connect twice to one open database: share the first result");
  }
  if (db.inTransaction) {
    throw new DbError("MISUSE", "Cannot connect to a database while a transaction is open");
  }
  connected.add(db);
  const busyTimeout = Number(db.prepare("pragma busy_timeout").values()[0][0]);
  const endpoint = new Endpoint(db);
  const connection = new SqliteConnection({
    call: (operation, args) => Promise.resolve(endpoint.call(operation, args)),
    lost: false,
    interrupt() {},
    release() {},
  }, busyTimeout);
  return { dialect: "sqlite", batches: true, transaction, connect: () => Promise.resolve(connection) };
}
