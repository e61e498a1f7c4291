import type { Socket } from "node:net";
import type * as Mysql from "npm:mysql2@^3.27.0";
import { bare, type Connection, type Cursor } from "../driver.ts";
import { DbError } from "../errors.ts";
import type { CompiledSql } from "../sql.ts";
import type { BatchResult } from "../types.ts";
import { parseInteger } from "../values.ts";
import { cancellable, within } from "../waiting.ts";
import { encode } from "./codec.ts";
import { fromMysql } from "./error_codes.ts";
import { Reply } from "./reply.ts";

const STATUS_IN_TRANSACTION = 1;
const ER_UNSUPPORTED_PS = 1295;
// MySQL cannot prepare these. Each is one statement: the text has no semicolon.
const UNPREPARED =
  /^(?:start transaction|set transaction|commit|rollback|savepoint|release savepoint|kill query|do 0)[\w ]*$/;
const SELECTS = /^(?:[\s(]|(?:--|#).*\r?\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(?:select|with|values|table)\b/i;
const WRITES = /^\s*(?:insert|replace|update|delete)\b/i;

export interface Shared {
  mysql: typeof Mysql;
  cachesStatements: boolean;
  /** Opens another connection to the same server. */
  open(): Promise<MysqlConnection>;
}

export class MysqlConnection implements Connection {
  broken = false;
  inTransaction = false;
  #client: Mysql.Connection;
  #shared: Shared;
  #latest: Reply | undefined;
  /** The reply of a stream whose reader has not come to its end, and so has not seen any error in it. */
  #unread: Reply | undefined;
  #lostBy: unknown;
  #closing: Promise<void> | undefined;

  constructor(client: Mysql.Connection, shared: Shared) {
    this.#client = client;
    this.#shared = shared;
    client.on("error", (error) => this.#lose(error));
    client.on("end", () => this.#lose(new Error("the server closed the connection")));
  }

  async run(statement: CompiledSql, signal?: AbortSignal): Promise<BatchResult> {
    const { text, values } = statement;
    let reply = await this.#send(UNPREPARED.test(text) ? text : statement, { signal });
    const { errno } = (reply.error ?? {}) as { errno?: number };
    // The server has just parsed it as a single statement, so it is one as plain text too.
    if (errno === ER_UNSUPPORTED_PS && values.length === 0) reply = await this.#send(text, { signal });
    const { rows, header } = reply;
    // Rows come without a status, and some statements that return them commit, such as ANALYZE TABLE.
    await this.#conclude(reply, !header && this.inTransaction && !SELECTS.test(text) && !WRITES.test(text));
    // With RETURNING, which MariaDB has, the rows come in place of a count.
    if (!header) return { rows, changes: WRITES.test(text) ? rows.length : 0 };
    const changes = Number(header.affectedRows);
    return header.insertId
      ? { rows, changes, insertId: parseInteger(String(header.insertId)) }
      : { rows, changes };
  }

  async script(text: string, signal?: AbortSignal): Promise<void> {
    if (text.trim() !== "") await this.#conclude(await this.#send(text, { signal }), true);
  }

  cursor(statement: CompiledSql, { size, exclusive }: { size: number; exclusive: boolean }): Cursor {
    let reply: Reply | undefined;
    return {
      read: async (signal) => {
        if (reply) await this.#cancellable(reply.fill(), signal);
        else if (SELECTS.test(statement.text)) {
          reply = this.#unread = await this.#send(statement, { signal, limit: size });
        } else throw new DbError("MISUSE", "Cannot stream a statement that is not a select");
        if (reply.rows.length < size) await this.#conclude(reply);
        return reply.rows.splice(0, size);
      },
      close: async () => {
        if (!reply || reply.ended) return;
        // The protocol cannot stop a result, which may be endless. Hanging up is the quickest way out.
        if (exclusive) return this.close();
        // A statement that has sent rows is running, so that one request is enough.
        await this.#kill();
        if (!await within(5000, reply.drain({ keep: false }))) await this.close();
      },
    };
  }

  /** Text goes as it is, and a statement is prepared. */
  async #send(work: string | CompiledSql, options: { signal?: AbortSignal; limit?: number }): Promise<Reply> {
    const { signal, limit = Infinity } = options;
    const { mysql, cachesStatements } = this.#shared;
    // One connection carries one result at a time, so a stream that is interrupted moves into memory.
    if (this.#latest && !this.#latest.ended) {
      await this.#cancellable(this.#latest.drain({ keep: true }), signal);
    }
    const unseen = this.#unread?.error;
    this.#unread = undefined;
    if (unseen !== undefined && this.inTransaction) {
      // After a deadlock, this statement would run outside the transaction, and be committed.
      await this.#askStatus();
      if (!this.inTransaction) throw fromMysql(unseen);
    }
    if (this.broken) throw this.#lostError();
    const command = typeof work === "string"
      ? this.#client.query(work)
      : this.#client.execute({ sql: work.text, values: work.values.map((value) => encode(mysql, value)) });
    const reply = this.#latest = new Reply(command, { socket: this.#client, limit });
    await this.#cancellable(reply.fill(), signal);
    if (!cachesStatements && typeof work !== "string" && reply.ended && !this.broken) {
      this.#client.unprepare(work.text);
    }
    return reply;
  }

  /** Learns the state of the transaction, and throws the reply's error. */
  async #conclude(reply: Reply, statusUnknown = false): Promise<void> {
    const { error, header } = reply;
    if (reply === this.#unread) this.#unread = undefined;
    const failure = error === undefined ? undefined : this.broken ? this.#lostError() : fromMysql(error);
    if (failure?.code === "CONNECTION_LOST") this.#lose(error);
    // An error packet has no status, and a deadlock rolls back the whole transaction.
    else if (statusUnknown || (failure && this.inTransaction)) await this.#askStatus();
    else if (header) this.inTransaction = (header.serverStatus & STATUS_IN_TRANSACTION) !== 0;
    if (failure) throw failure;
  }

  async #askStatus(): Promise<void> {
    await this.run(bare("do 0")).catch(() => this.close());
  }

  #cancellable(work: Promise<void>, signal?: AbortSignal): Promise<void> {
    return signal
      ? cancellable(work, { signal, cancel: () => this.#kill(), giveUp: () => void this.close() })
      : work;
  }

  async #kill(): Promise<void> {
    try {
      const other = await this.#shared.open();
      await within(5000, other.run(bare(`kill query ${this.#client.threadId}`))).finally(() => other.close());
    } catch {
      // It is tried again, and in the end the connection is given up.
    }
  }

  #lostError(): DbError {
    const error = fromMysql(this.#lostBy);
    if (error.code === "CONNECTION_LOST") return error;
    return new DbError("CONNECTION_LOST", `Cannot reach MySQL any more: ${error.message}`, {
      cause: this.#lostBy,
    });
  }

  #lose(error: unknown): void {
    this.broken = true;
    this.#lostBy ??= error;
    this.#latest?.end(error);
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      const running = !this.broken && this.#latest?.ended === false;
      const idle = !this.broken && !running;
      this.#lose(new Error("the connection was closed"));
      if (idle) await within(1000, new Promise((resolve) => this.#client.end(resolve)));
      this.#client.destroy();
      (this.#client as unknown as { stream: Socket }).stream.destroy();
      // The server would not notice a closed socket until it had something to send.
      if (running) await within(1000, this.#kill());
    })();
  }
}
