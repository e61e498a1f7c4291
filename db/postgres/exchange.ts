// pg's own queries cannot share a round trip, never free a prepared statement, and report an error before
// the server has said whether the transaction survived it. This "submittable", pg's seam for cursors and COPY,
// does all three. It also asks for a cached statement's columns only once.
import type * as Pg from "npm:@types/pg@^8.23.1";
import { inContext } from "../errors.ts";
import type { CompiledSql } from "../sql.ts";
import type { BatchResult } from "../types.ts";
import { blankRow, type Row } from "../values.ts";
import { encode, type Parser, parserFor } from "./codec.ts";

interface Shape {
  names: string[];
  parsers: Parser[];
  blank: Row;
}

interface Prepared {
  name: string;
  /** Null if it returns no rows, and undefined until that is known. */
  shape?: Shape | null;
}

/** The statements that one connection has prepared on the server, least recently used first. */
export class PreparedStatements {
  #capacity: number;
  #byText = new Map<string, Prepared>();
  #count = 0;
  /** Names to free at the start of the next exchange. */
  readonly dropped: string[] = [];

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  find(text: string): Prepared | undefined {
    const found = this.#byText.get(text);
    if (found && this.#byText.size * 2 > this.#capacity) {
      this.#byText.delete(text);
      this.#byText.set(text, found);
    }
    return found;
  }

  add(text: string): Prepared {
    if (this.#capacity === 0) return { name: "" };
    if (this.#byText.size === this.#capacity) this.drop(this.#byText.keys().next().value!);
    const prepared = { name: `gantry_${++this.#count}` };
    this.#byText.set(text, prepared);
    return prepared;
  }

  drop(text: string): void {
    const prepared = this.#byText.get(text);
    if (this.#byText.delete(text)) this.dropped.push(prepared!.name);
  }

  clear(): void {
    for (const text of this.#byText.keys()) this.drop(text);
  }
}

const EMPTY: Shape = { names: [], parsers: [], blank: {} };
const WRITE = /^(?:INSERT \d+|UPDATE|DELETE|MERGE) (\d+)$/;
// The server refuses to run these once their columns have changed. It does not for FETCH or EXECUTE.
const FIXED_SHAPE = /^\s*(?:select|insert|update|delete|with|begin|commit|rollback|savepoint|release)\b/i;

/** One round trip: a script, or any number of statements. */
export class Exchange implements Pg.Submittable {
  readonly results: BatchResult[] = [];
  /** The command tag of each statement that completed. */
  readonly tags: string[] = [];
  /** The first failure. */
  error: unknown;
  #work: string | CompiledSql[];
  #cache: PreparedStatements;
  #types: typeof Pg.types;
  #prepared: Prepared[] = [];
  #added: string[] = [];
  #shape: Shape | null | undefined;
  #rows: Row[] = [];

  constructor(work: string | CompiledSql[], context: { cache: PreparedStatements; types: typeof Pg.types }) {
    this.#work = work;
    this.#cache = context.cache;
    this.#types = context.types;
  }

  /** After an error: whether the statement that failed was prepared by an earlier exchange. */
  get failedOnCached(): boolean {
    const failed = typeof this.#work === "string" ? undefined : this.#work[this.results.length];
    return failed !== undefined && !this.#added.includes(failed.text);
  }

  submit(wire: Pg.Connection): void {
    if (typeof this.#work === "string") return wire.query(this.#work);
    wire.stream.cork();
    for (const name of this.#cache.dropped.splice(0)) wire.close({ type: "S", name }, true);
    for (const { text, values } of this.#work) {
      let prepared = this.#cache.find(text);
      if (!prepared) {
        prepared = this.#cache.add(text);
        this.#added.push(text);
        wire.parse({ name: prepared.name, text, types: [] }, true);
      }
      this.#prepared.push(prepared);
      wire.bind({ statement: prepared.name, values: values.map(encode) }, true);
      if (prepared.shape === undefined) wire.describe({ type: "P", name: "" }, true);
      wire.execute(null, true);
    }
    wire.sync();
    wire.stream.uncork();
  }

  handleRowDescription({ fields }: { fields: Pg.FieldDef[] }): void {
    const names = fields.map((field) => field.name);
    const parsers = fields.map((field) => parserFor(this.#types, field.dataTypeID));
    this.#shape = { names, parsers, blank: blankRow(names) };
  }

  handleDataRow({ fields }: { fields: (string | null)[] }): void {
    if (typeof this.#work === "string") return;
    const { names, parsers, blank } = (this.#shape ??= this.#prepared[this.results.length].shape) ?? EMPTY;
    const row = { ...blank };
    try {
      for (let i = 0; i < names.length; i++) {
        const text = fields[i];
        row[names[i]] = text === null ? null : parsers[i](text);
      }
    } catch (error) {
      // A program can give pg parsers of its own. Thrown from here, their errors would end the process.
      this.error ??= inContext("Cannot read a row", error, "INVALID_VALUE");
    }
    this.#rows.push(row);
  }

  handleCommandComplete({ text: tag }: { text: string }): void {
    this.tags.push(tag);
    if (typeof this.#work === "string") return;
    const prepared = this.#prepared[this.results.length];
    if (prepared.shape === undefined && FIXED_SHAPE.test(this.#work[this.results.length].text)) {
      prepared.shape = this.#shape ?? null;
    }
    this.results.push({ rows: this.#rows, changes: tag[0] === "S" ? 0 : Number(WRITE.exec(tag)?.[1] ?? 0) });
    this.#rows = [];
    this.#shape = undefined;
  }

  handleEmptyQuery(): void {
    this.handleCommandComplete({ text: "" });
  }

  handleError(error: unknown): void {
    this.error ??= error;
    // The server skips everything after an error, so some of these were never parsed.
    for (const text of this.#added) this.#cache.drop(text);
  }

  handleCopyInResponse(wire: Pg.Connection & { sendCopyFail(reason: string): void }): void {
    wire.sendCopyFail("use insertMany() in place of COPY FROM STDIN");
    // The server ignored the first Sync, as it was waiting for data.
    if (typeof this.#work !== "string") wire.sync();
  }

  // pg calls these too. The connection itself listens for the end, which pg withholds after an error.
  handleReadyForQuery(): void {}
  handleCopyData(): void {}
}
