import { createHash } from "node:crypto";
import { type Queryable, sql } from "@gantry/db";
import type { Chunks } from "../data/chunk_reader.ts";
import { indexUid } from "./index_text.ts";

/** A data set that came under a SOP Instance UID that was taken. */
export interface Conflict {
  /** The UID that both claim. */
  sopInstanceUid: string;
  /** Its Part 10 file, relative to the archive's folder or `storage`. */
  file: string;
  /** When it first came. */
  received: Date;
  /** Who sent it, if that is known. */
  sourceAeTitle?: string;
}

/** Which conflicts to list. */
export interface ConflictOptions {
  /** Only those that came under these UIDs. */
  sopInstanceUids?: readonly string[];
  /** How many to skip. Default 0. */
  offset?: number;
  /** How many at most. Default: all. */
  limit?: number;
}

interface ConflictRow {
  uid: string;
  blob: string;
  received: number;
  source: string;
}

const SELECT = sql`select uid, blob, received, source from conflicts`;
const UIDS_AT_ONCE = 500;

/** The key that a data set has if it is kept aside. It is a stored format, and equal only for equal data sets. */
export async function conflictKey(dataSet: Chunks, transferSyntax: string): Promise<string> {
  const hash = createHash("sha256").update(`${transferSyntax}\n`);
  for await (const chunk of dataSet) hash.update(chunk);
  return `conflicts/${hash.digest("hex")}.dcm`;
}

export function isConflictKey(key: string): boolean {
  return /^conflicts\/[0-9a-f]{64}\.dcm$/.test(key);
}

function conflictOf(row: ConflictRow): Conflict {
  return {
    sopInstanceUid: row.uid,
    file: row.blob,
    received: new Date(row.received),
    sourceAeTitle: row.source || undefined,
  };
}

async function rowsUnder(db: Queryable, uids: readonly string[]): Promise<ConflictRow[]> {
  const pages = [];
  for (const left = [...new Set(uids.map(indexUid))]; left.length > 0;) {
    pages.push(
      await db.query<ConflictRow>(sql`${SELECT} where uid in (${sql.join(left.splice(-UIDS_AT_ONCE))})`),
    );
  }
  return pages.flat().sort((a, b) => a.received - b.received || (a.blob < b.blob ? -1 : 1));
}

export async function readConflicts(
  db: Queryable,
  { sopInstanceUids, offset = 0, limit = Number.MAX_SAFE_INTEGER }: ConflictOptions,
): Promise<Conflict[]> {
  const rows = sopInstanceUids
    ? (await rowsUnder(db, sopInstanceUids)).slice(offset, offset + limit)
    : await db.query<ConflictRow>(sql`${SELECT} order by received, blob limit ${limit} offset ${offset}`);
  return rows.map(conflictOf);
}

export async function readConflict(db: Queryable, file: string): Promise<Conflict | undefined> {
  const [row] = isConflictKey(file) ? await db.query<ConflictRow>(sql`${SELECT} where blob = ${file}`) : [];
  return row && conflictOf(row);
}
