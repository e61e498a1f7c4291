/**
 * Kysely, the typed query builder, on a database of this module.
 *
 * ```ts
 * import { connect } from "@gantry/db";
 * import { kyselyDialect } from "@gantry/db/kysely";
 * import { Kysely } from "npm:kysely@^0.29.10";
 *
 * await using db = await connect("sqlite::memory:");
 * await db.executeScript("create table contacts (id integer primary key, name text not null)");
 * const builder = new Kysely<{ contacts: { id: number; name: string } }>({ dialect: kyselyDialect(db) });
 * await builder.insertInto("contacts").values({ id: 1, name: "Ada" }).execute();
 * console.log(await builder.selectFrom("contacts").select("name").where("id", "=", 1).execute());
 * ```
 *
 * @module
 */
import {
  type AbortableOperationOptions,
  type CompiledQuery,
  type DatabaseConnection,
  type Dialect as KyselyDialect,
  type Driver,
  MysqlAdapter,
  MysqlIntrospector,
  MysqlQueryCompiler,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type TransactionSettings,
} from "npm:kysely@^0.29.10";
import { PooledDatabase, type Reservation } from "./database.ts";
import { bare } from "./driver.ts";
import { DbError, wholeNumber } from "./errors.ts";
import { type Guard, Session } from "./session.ts";
import { type CompiledSql, sql } from "./sql.ts";
import type { IsolationLevel, Queryable } from "./types.ts";
import { checkValue } from "./values.ts";

/** @internal Kysely's own type, which `deno doc --lint` would otherwise ask this module to export. */
type Dialect = KyselyDialect;

// Kysely's own queue for a single connection has no timeout. The database's pool has.
class PooledSqliteAdapter extends SqliteAdapter {
  override get supportsMultipleConnections(): boolean {
    return true;
  }
}

const PARTS = {
  sqlite: [PooledSqliteAdapter, SqliteQueryCompiler, SqliteIntrospector],
  postgres: [PostgresAdapter, PostgresQueryCompiler, PostgresIntrospector],
  mysql: [MysqlAdapter, MysqlQueryCompiler, MysqlIntrospector],
} as const;

/**
 * A dialect that runs Kysely's queries on a database, or inside one of its transactions. Destroying the Kysely
 * instance leaves the database open.
 */
export function kyselyDialect(db: Queryable): Dialect {
  if (!(db instanceof Session)) {
    throw new DbError(
      "MISUSE",
      "Cannot make a Kysely dialect: give it what connect() resolves to, or a transaction",
    );
  }
  const [Adapter, Compiler, Introspector] = PARTS[db.dialect];
  return {
    createAdapter: () => new Adapter(),
    createQueryCompiler: () => new Compiler(),
    createIntrospector: (kysely) => new Introspector(kysely),
    createDriver: () => driverOn(db),
  };
}

function driverOn(db: Session): Driver {
  return {
    init: () => Promise.resolve(),
    destroy: () => Promise.resolve(),
    acquireConnection: () => Promise.resolve(new KyselyConnection(db)),
    releaseConnection: (connection: KyselyConnection) => connection.release(),
    beginTransaction: (connection: KyselyConnection, settings) => connection.begin(settings),
    commitTransaction: (connection: KyselyConnection) => connection.end("commit"),
    rollbackTransaction: (connection: KyselyConnection) => connection.end("rollback"),
    savepoint: (connection: KyselyConnection, name) => connection.savepoint("savepoint", name),
    rollbackToSavepoint: (connection: KyselyConnection, name) =>
      connection.savepoint("rollback to savepoint", name),
    releaseSavepoint: (connection: KyselyConnection, name) => connection.savepoint("release savepoint", name),
  };
}

function compiled({ sql: text, parameters }: CompiledQuery): CompiledSql {
  return { text, values: parameters.map((value, i) => (checkValue(value, i + 1), value)) };
}

class KyselyConnection implements DatabaseConnection {
  #db: Session;
  #reserved: Promise<Reservation> | undefined;
  #tx: Guard | undefined;
  #running: AbortController | undefined;

  constructor(db: Session) {
    this.#db = db;
  }

  /** A connection is reserved at the first statement, so that a lone stream does not hold SQLite's only one. */
  #session(signal?: AbortSignal): Session | Promise<Session> {
    if (this.#tx || !(this.#db instanceof PooledDatabase)) return this.#tx ?? this.#db;
    return this.#reserved ??= this.#db.reserve({ signal }).catch((error) => {
      this.#reserved = undefined;
      throw error;
    });
  }

  async executeQuery<R>(query: CompiledQuery, options?: AbortableOperationOptions): Promise<QueryResult<R>> {
    // Kysely decides what its signal means, and calls cancelQuery() if the statement is to stop.
    const signal = options?.signal && (this.#running = new AbortController()).signal;
    const wantsRowid = this.#db.dialect === "sqlite" && query.query.kind === "InsertQueryNode" &&
      !query.query.returning;
    try {
      const session = await this.#session(options?.signal);
      // Both calls are made at once, so that no other statement comes between them.
      const [{ rows, changes, insertId }, rowid] = await Promise.all([
        session.run(compiled(query), { signal }),
        wantsRowid ? session.run(bare("select last_insert_rowid() as id")) : undefined,
      ]);
      const id = rowid && changes > 0 ? rowid.rows[0].id as number | bigint : insertId;
      return {
        rows: rows as R[],
        numAffectedRows: BigInt(changes),
        insertId: id === undefined ? id : BigInt(id),
      };
    } catch (error) {
      // Kysely has rejected already, and would print this as a failure in the background.
      if ([signal, options?.signal].some((each) => each?.aborted && error === each.reason)) {
        return { rows: [] };
      }
      throw error;
    }
  }

  cancelQuery(): Promise<void> {
    return Promise.resolve(this.#running?.abort());
  }

  async *streamQuery<R>(query: CompiledQuery, chunkSize: number): AsyncIterableIterator<QueryResult<R>> {
    const size = wholeNumber("chunkSize", chunkSize, 1);
    const session = this.#tx ?? await this.#reserved ?? this.#db;
    for await (const rows of session.pages(compiled(query), { size })) yield { rows: rows as R[] };
  }

  async begin({ isolationLevel, accessMode }: TransactionSettings): Promise<void> {
    const isolation = isolationLevel as IsolationLevel | undefined;
    this.#tx = await (await this.#session()).begin({ isolation, readOnly: accessMode === "read only" });
  }

  // After a failed commit Kysely also rolls back, and finds no transaction.
  async end(how: "commit" | "rollback"): Promise<void> {
    const tx = this.#tx;
    this.#tx = undefined;
    await tx?.[how]();
  }

  async savepoint(command: string, name: string): Promise<void> {
    await (await this.#session()).execute(sql`${sql.raw(command)} ${sql.id(name)}`);
  }

  async release(): Promise<void> {
    await this.end("rollback");
    await this.#reserved?.then((reserved) => reserved.release(), () => {});
  }
}
