import type * as Pg from "npm:@types/pg@^8.23.1";
import { bare, type Connection, type Cursor } from "../driver.ts";
import { DbError } from "../errors.ts";
import type { CompiledSql } from "../sql.ts";
import type { BatchResult } from "../types.ts";
import { cancellable, within } from "../waiting.ts";
import { fromPostgres, isMismatch, isStale } from "./error_codes.ts";
import { Exchange, PreparedStatements } from "./exchange.ts";

/** What the connections of one database share. */
export interface Shared {
  pg: typeof Pg;
  cacheSize: number;
  /** Counts the changes of schema made through any of them, each of which outdates all prepared statements. */
  schemaChanges: number;
}

// What pg has at run time, and its published types lack.
type Wire = Pg.Connection & {
  connect(port: number | string, host?: string): void;
  cancel(pid: number, key: number): void;
};
type Client = Pg.Client & { processID: number; secretKey: number };

const CHANGES_SCHEMA = /^(?:ALTER|DROP|DO|DISCARD|DEALLOCATE)\b/;

function check({ text, values }: CompiledSql): void {
  if (text.includes("\0")) throw new DbError("SYNTAX", "Cannot run SQL text that contains NUL");
  if (values.length > 65535) {
    throw new DbError("MISUSE", "Cannot bind more than 65535 values to one statement");
  }
}

export class PostgresConnection implements Connection {
  broken = false;
  inTransaction = false;
  #client: Client;
  #shared: Shared;
  #context: { cache: PreparedStatements; types: typeof Pg.types };
  #schemaChanges: number;
  #changedSchema = false;
  #cursors = 0;
  #lostBy: unknown;
  /** How many statements of the running exchange have had their values accepted. */
  #bound = 0;
  /** Ends the wait for an exchange, and tells whether the server has finished with it. */
  #settle: ((ready: boolean) => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(client: Pg.Client, shared: Shared) {
    this.#client = client as Client;
    this.#shared = shared;
    this.#schemaChanges = shared.schemaChanges;
    this.#context = { cache: new PreparedStatements(shared.cacheSize), types: shared.pg.types };
    client.on("error", (error) => this.#lose(error));
    client.connection.on("bindComplete", () => this.#bound++);
    client.connection.on("readyForQuery", ({ status }: { status: string }) => {
      this.inTransaction = status !== "I";
      this.#settle?.(true);
    });
  }

  async run(statement: CompiledSql, signal?: AbortSignal): Promise<BatchResult> {
    check(statement);
    const { results, tags } = await this.#exchange([statement], signal);
    // PostgreSQL answers the COMMIT of a failed transaction with a rollback, and no error.
    if (tags[0] === "ROLLBACK" && statement.text === "commit") {
      throw new DbError("TRANSACTION_ABORTED", "Cannot commit: an earlier error aborted the transaction");
    }
    return results[0];
  }

  async script(text: string, signal?: AbortSignal): Promise<void> {
    check(bare(text));
    await this.#exchange(text, signal);
  }

  async batch(statements: CompiledSql[], signal?: AbortSignal): Promise<BatchResult[]> {
    statements.forEach(check);
    const nested = this.inTransaction;
    const [begin, commit] = nested ? ["savepoint gantry_batch", "release gantry_batch"] : ["begin", "commit"];
    const undo = nested ? "rollback to gantry_batch; release gantry_batch" : "rollback";
    return (await this.#exchange([bare(begin), ...statements, bare(commit)], signal, undo)).results.slice(
      1,
      -1,
    );
  }

  cursor({ text, values }: CompiledSql, { size, exclusive }: { size: number; exclusive: boolean }): Cursor {
    const name = exclusive ? "gantry_cursor" : `gantry_cursor_${++this.#cursors}`;
    // Outside a transaction, only a cursor that the server first computes in full can be kept open.
    const hold = exclusive || this.inTransaction ? "" : " with hold";
    const declare = { text: `declare ${name} no scroll cursor${hold} for ${text}`, values };
    let opening = exclusive ? [bare("begin"), declare] : [declare];
    return {
      read: async (signal) => {
        check(declare);
        const statements = [...opening, bare(`fetch ${size} from ${name}`)];
        const { results } = await this.#exchange(
          statements,
          signal,
          exclusive && opening.length ? "rollback" : undefined,
        );
        opening = [];
        return results.at(-1)!.rows;
      },
      close: async () => {
        if (opening.length === 0) await this.#exchange(exclusive ? "commit" : `close ${name}`);
      },
    };
  }

  /** `undo` reverses the first statement, should a later one fail. */
  async #exchange(work: string | CompiledSql[], signal?: AbortSignal, undo?: string): Promise<Exchange> {
    const { cache } = this.#context;
    for (let mayRepeat = !this.inTransaction && typeof work !== "string";; mayRepeat = false) {
      if (this.broken) throw fromPostgres(this.#lostBy, true);
      if (this.#schemaChanges !== this.#shared.schemaChanges) {
        this.#schemaChanges = this.#shared.schemaChanges;
        cache.clear();
      }
      const exchange = new Exchange(work, this.#context);
      const answered = new Promise<boolean>((resolve) => this.#settle = resolve);
      this.#bound = 0;
      this.#client.query(exchange);
      const ready = await (signal
        ? cancellable(answered, {
          signal,
          cancel: () => this.#cancel(),
          giveUp: () => void this.close(),
        })
        : answered);
      this.#settle = undefined;
      this.#noteSchemaChanges(exchange.tags);
      // A lone statement is reported complete before it is committed, so only readiness proves the commit.
      if (ready && exchange.error === undefined) return exchange;
      if (this.broken) throw fromPostgres(exchange.error ?? this.#lostBy, true);
      // A prepared statement keeps its values' types for good, even when their columns get others.
      const mistyped = typeof work !== "string" && this.#bound === exchange.results.length &&
        isMismatch(exchange.error);
      if (mistyped) { for (const { text } of work) cache.drop(text); }
      if (undo && exchange.tags.length > 0 && this.inTransaction) {
        await this.#exchange(undo).catch(() => this.close());
      }
      const stale = isStale(exchange.error);
      // Another process has changed the schema, so the pool's other connections are out of date too.
      if (stale) this.#shared.schemaChanges++;
      const curable = stale || (mistyped && exchange.failedOnCached);
      if (!curable || !mayRepeat || signal?.aborted) throw fromPostgres(exchange.error, false);
    }
  }

  // A change counts again when its transaction ends, which is when others see it, or when it is undone.
  #noteSchemaChanges(tags: string[]): void {
    if (tags.some((tag) => CHANGES_SCHEMA.test(tag))) this.#changedSchema = true;
    else if (!this.#changedSchema || (this.inTransaction && !tags.includes("ROLLBACK"))) return;
    this.#shared.schemaChanges++;
    this.#changedSchema = this.inTransaction;
  }

  /** Sends a CancelRequest, and waits for the server to hang up, which it does once it has acted. */
  async #cancel(): Promise<void> {
    const { host, port, processID, secretKey } = this.#client;
    const wire = new this.#shared.pg.Connection() as Wire;
    const ended = new Promise((resolve) => wire.on("end", resolve).on("error", resolve));
    wire.on("connect", () => wire.cancel(processID, secretKey));
    if (host.startsWith("/")) wire.connect(`${host}/.s.PGSQL.${port}`);
    else wire.connect(port, host);
    // A request that is still on its way could cancel some later statement.
    if (!await within(5000, ended)) this.#lose(new Error("it does not answer a request to cancel"));
    wire.stream.destroy();
  }

  #lose(error: unknown): void {
    this.broken = true;
    this.#lostBy ??= error;
    // pg hands the running exchange the server's last words on the next tick.
    const settle = this.#settle;
    if (settle) setTimeout(() => settle(false));
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      // The server would not notice a closed socket until its statement had finished.
      const cancelling = this.#settle && !this.broken && within(1000, this.#cancel());
      this.#lose(new Error("the connection was closed"));
      await Promise.all([within(1000, this.#client.end()), cancelling]).catch(() => {});
      this.#client.connection.stream.destroy();
    })();
  }
}
