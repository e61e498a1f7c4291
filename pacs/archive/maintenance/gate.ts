// What keeps servers and commands away from an archive that is being rebuilt or moved. With SQLite that is the
// folder's lock. With PostgreSQL every ordinary connection shares an advisory lock, which maintenance takes alone.
import { type Queryable, type Sql, sql } from "@gantry/db";
import type { BlobStore } from "../blob_store.ts";
import { ArchiveError } from "../errors.ts";
import { readIdentity } from "../identity.ts";

/** The name of a file in a store, and of a table in a database, that is not yet a whole copy of its archive. */
export const UNFINISHED = "unfinished";
/** A stored format: nodes of different releases must agree on it. The second number tells schemas apart. */
const KEY =
  "1734438517, coalesce((select oid::integer from pg_namespace where nspname = current_schema()), 0)";

/** Run by each ordinary connection to PostgreSQL as it opens. */
export const ENTER: Sql = sql.raw(`
  do $$ begin
    if not pg_try_advisory_lock_shared(${KEY}) then
      raise 'gantry reindex or gantry migrate is at work on this database; wait until it ends';
    elsif to_regclass(quote_ident(current_schema()) || '.${UNFINISHED}') is not null then
      raise 'the migration to this database has not finished; run gantry migrate again';
    end if;
  end $$`);

/** Tells whether the session now has the database to itself. It keeps it until it ends. */
export async function tryToBeAlone(session: Queryable): Promise<boolean> {
  // The server takes a moment to notice that a process has gone. Queuing for the lock would keep live nodes out.
  for (let attempt = 0; attempt < 10; attempt++) {
    const [{ alone }] = await session.query(sql`select pg_try_advisory_lock(${sql.raw(KEY)}) as alone`);
    if (alone) return true;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  return false;
}

export async function refuseUnfinished(blobs: BlobStore, place: string): Promise<void> {
  if (!await readIdentity(blobs, UNFINISHED)) return;
  throw new ArchiveError(
    "NOT_AN_ARCHIVE",
    `Cannot open the archive in ${place}: the backup or migration that makes it has not finished; run that again`,
  );
}
