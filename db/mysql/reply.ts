import type * as Mysql from "npm:mysql2@^3.27.0";
import type { Row } from "../values.ts";
import { rowReader } from "./codec.ts";

/** The answer to one command, as it arrives. Of several result sets, it keeps the first. */
export class Reply {
  readonly rows: Row[] = [];
  /** The last OK packet. */
  header: Mysql.ResultSetHeader | undefined;
  error: unknown;
  ended = false;
  #socket: Pick<Mysql.Connection, "pause" | "resume">;
  #limit: number;
  #discarding = false;
  #changed = Promise.withResolvers<void>();

  /** With `limit` rows in hand, it stops reading from the socket until some are taken. */
  constructor(command: Mysql.Query, options: { socket: Mysql.Connection; limit: number }) {
    this.#socket = options.socket;
    this.#limit = options.limit;
    let read: ((cells: unknown[]) => Row) | undefined;
    let sets = 0;
    command.on("fields", (fields?: unknown) => {
      if (fields) read = ++sets === 1 ? rowReader(fields as Mysql.FieldPacket[]) : undefined;
    });
    command.on("result", (result: unknown) => {
      if (!Array.isArray(result)) this.header = result as Mysql.ResultSetHeader;
      else if (read && !this.#discarding && this.rows.push(read(result)) >= this.#limit) {
        this.#socket.pause();
        this.#changed.resolve();
      }
    });
    command.on("error", (error) => this.end(error));
    command.on("end", () => this.end());
  }

  end(error?: unknown): void {
    if (this.ended) return;
    this.error = error;
    this.ended = true;
    this.#changed.resolve();
  }

  /** Waits until there are `limit` rows, or all of them. */
  async fill(): Promise<void> {
    while (!this.ended && this.rows.length < this.#limit) {
      const { promise } = this.#changed = Promise.withResolvers();
      this.#socket.resume();
      await promise;
    }
  }

  /** Reads to the end, so that the connection is free for another command. */
  drain({ keep }: { keep: boolean }): Promise<void> {
    this.#limit = Infinity;
    this.#discarding = !keep;
    return this.fill();
  }
}
