// The files that the index lists, and those that the store has, each a page at a time.
import { posix } from "node:path";
import { DbError, type Queryable, type Sql, sql } from "@gantry/db";
import type { InventoriedStore } from "../inventory.ts";
import type { Location } from "../record.ts";
import { IMAGES } from "../segments.ts";

export const CONFLICTS = "conflicts";
const PAGE_SIZE = 128;
/** How long a finished file may be without its row, or a conflict's row without its file, while a server works on it. */
export const SETTLING_TIME = 10 * 60_000;

/** An instance's or a conflict's file. The index knows the size and checksum of an instance's only. */
export interface Listed extends Partial<Location> {
  blob: string;
  uid: string;
  received: number;
  transfer_syntax?: string;
}

export interface StoredFile {
  key: string;
  size: number;
  modified: number;
}

/** The rows of a select without a where clause, by a unique column. No transaction stays open between pages. */
export async function* inOrder<T>(
  db: Queryable,
  { select, by, from = "" }: { select: Sql; by: string; from?: string | number },
): AsyncGenerator<T> {
  const column = sql.raw(by);
  for (let after: unknown = from;;) {
    const rows = await db.query(
      sql`${select} where ${column} > ${after as string} order by ${column} limit ${PAGE_SIZE}`,
    );
    yield* rows as T[];
    if (rows.length < PAGE_SIZE) return;
    after = rows.at(-1)![by.split(".").at(-1)!];
  }
}

export function listedConflicts(db: Queryable): AsyncGenerator<Listed> {
  return inOrder(db, { select: sql`select blob, uid, received from conflicts`, by: "blob" });
}

export const SELECT_LISTED: Sql =
  sql`select blob, uid, received, start, length, crc32, transfer_syntax from instances`;

export async function* listedFiles(db: Queryable): AsyncGenerator<Listed> {
  yield* inOrder<Listed>(db, { select: SELECT_LISTED, by: "blob" });
  yield* listedConflicts(db);
}

export async function isListed(db: Queryable, key: string): Promise<boolean> {
  const rows = await db.query(sql`
    select 1 from instances where blob = ${key} union all select 1 from conflicts where blob = ${key}`);
  return rows.length > 0;
}

/** A conflict gets its row before its file is moved in from a segment, which stays open until then. */
export async function isConflictOnItsWay(db: Queryable, { blob, received }: Listed): Promise<boolean> {
  if (!blob.startsWith(`${CONFLICTS}/`) || Date.now() - received > SETTLING_TIME) return false;
  return (await db.query(sql`select 1 from segments where sealed = 0 limit 1`)).length > 0;
}

/** Every file below a prefix. */
export async function* walk(blobs: InventoriedStore, prefix: string): AsyncGenerator<StoredFile> {
  const folders = new Set<string>();
  for await (const { name, isFolder, size, modified } of blobs.entries(prefix)) {
    if (isFolder) folders.add(name);
    else yield { key: `${prefix}/${name}`, size, modified };
  }
  for (const name of [...folders].sort()) yield* walk(blobs, `${prefix}/${name}`);
}

/** Those of the files that no row names, not even as leaving. It is one statement, as a deletion moves the name. */
export async function withoutRows(db: Queryable, files: StoredFile[]): Promise<StoredFile[]> {
  if (files.length === 0) return [];
  const among = sql`where blob in (${sql.join(files.map(({ key }) => key))})`;
  const rows = await db.query<{ blob: string }>(sql`
    select blob from instances ${among} union all select blob from conflicts ${among}
    union all select blob from trash ${among}`);
  const known = new Set(rows.map(({ blob }) => blob));
  return files.filter(({ key }) => !known.has(key));
}

export async function* unlistedFiles(
  { db, blobs }: { db: Queryable; blobs: InventoriedStore },
  signal?: AbortSignal,
): AsyncGenerator<StoredFile> {
  const page: StoredFile[] = [];
  for (const top of [IMAGES, CONFLICTS]) {
    for await (const file of walk(blobs, top)) {
      signal?.throwIfAborted();
      if (page.push(file) === PAGE_SIZE) yield* await withoutRows(db, page.splice(0));
    }
  }
  yield* await withoutRows(db, page);
}

/** Tells the sizes of files that are asked for in order, at one listing for each segment. It may be out of date. */
export function sizesIn(blobs: InventoriedStore): (key: string) => Promise<number | undefined> {
  let last: { folder: string; sizes: Promise<Map<string, number>> } | undefined;
  return async (key) => {
    const { dir: folder, base: name } = posix.parse(key);
    if (!folder.startsWith(`${IMAGES}/`)) return await blobs.size(key);
    if (last?.folder !== folder) {
      const pairs = Array.fromAsync(blobs.entries(folder), ({ name, size }) => [name, size] as const);
      last = { folder, sizes: pairs.then((all) => new Map(all)) };
    }
    return (await last.sizes).get(name);
  };
}

export function isCorruption(error: unknown): boolean {
  return error instanceof DbError && error.code === "CORRUPT";
}
