import { DbError, type Queryable, sql } from "@gantry/db";
import type { ArchiveStatistics } from "./archive.ts";
import type { Reader } from "./index_reader.ts";

// Triggers keep the one row of `totals`, so that asking for it costs the same in an archive of any size.

const COUNTED = sql`
  select (select count(*) from studies) as studies, count(*) as series,
    cast(coalesce(sum(instance_count), 0) as bigint) as instances,
    cast(coalesce(sum(byte_count), 0) as bigint) as bytes
  from series`;

/** For whoever changes the tables in a way that triggers do not see. */
export async function recount(db: Queryable): Promise<void> {
  await db.execute(sql`update totals set (studies, series, instances, bytes) = (${COUNTED})`);
}

export async function readStatistics(db: Reader): Promise<ArchiveStatistics> {
  const read = (totals = sql`totals`) =>
    db.query<ArchiveStatistics>(sql`
      select studies, series, instances, bytes, (select count(*) from conflicts) as conflicts,
        (select coalesce(max(id), 0) from changes) as cursor
      from ${totals}`);
  const [statistics] = await read().catch((error) => {
    // A reader cannot upgrade an index that was last written at step 1.
    if (error instanceof DbError && error.code === "NO_SUCH_TABLE") return read(sql`(${COUNTED}) as counted`);
    throw error;
  });
  return { ...statistics };
}
