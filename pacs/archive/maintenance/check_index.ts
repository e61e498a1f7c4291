import { DbError, type Queryable, sql } from "@gantry/db";
import { inOrder, isCorruption } from "./listing.ts";
import type { Task } from "./task.ts";

export const REINDEX = "stop the server and run gantry reindex";

/** What the database finds wrong with itself. */
export async function integrityProblems(
  db: Queryable,
  { quick, signal }: { quick?: boolean; signal?: AbortSignal } = {},
): Promise<string[]> {
  try {
    if (db.dialect === "sqlite") {
      const rows = await db.query(quick ? sql`pragma quick_check(20)` : sql`pragma integrity_check(20)`, {
        signal,
      });
      return rows.map((row) => `${Object.values(row)[0]}`).filter((text) => text !== "ok");
    }
    const rows = await db.query<{ problem: string }>(
      sql`
        select 'the index ' || c.relname || ' is not valid' as problem
        from pg_index i join pg_class c on c.oid = i.indexrelid join pg_namespace n on n.oid = c.relnamespace
        where n.nspname = current_schema() and not i.indisvalid
        union all select 'pages have failed their checksum ' || checksum_failures || ' times'
        from pg_stat_database where datname = current_database() and checksum_failures > 0`,
      { signal },
    );
    return rows.map(({ problem }) => problem);
  } catch (error) {
    if (!isCorruption(error)) throw error;
    return [(error as Error).message];
  }
}

interface SeriesRow {
  uid: string;
  instance_count: number;
  byte_count: number;
  instances: number;
  bytes: number;
  studies: number;
}

const SELECT_SERIES = sql`
  select r.id, r.uid, r.instance_count, r.byte_count,
    (select count(*) from instances where series_id = r.id) as instances,
    (select cast(coalesce(sum(length), 0) as bigint) from instances where series_id = r.id) as bytes,
    (select count(*) from studies where id = r.study_id) as studies
  from series r`;

const SELECT_STUDIES = sql`
  select s.id, s.uid, (select count(*) from series where study_id = s.id) as series from studies s`;

const SELECT_TOTALS = sql`
  select t.studies, t.series, t.instances, t.bytes, (select count(*) from studies) as real_studies,
    (select count(*) from series) as real_series, i.real_instances, i.real_bytes
  from totals t,
    (select count(*) as real_instances, cast(coalesce(sum(length), 0) as bigint) as real_bytes from instances) i`;

/** Holds the counts against the rows. Each comparison is within one statement, so a server may be writing. */
export async function checkCounts(db: Queryable, task: Task): Promise<void> {
  const find = (problem: string, uid?: string) =>
    task.find({ kind: "mismatch", uid, problem, remedy: REINDEX });
  for await (const row of inOrder<SeriesRow>(db, { select: SELECT_SERIES, by: "r.id", from: -1 })) {
    task.signal?.throwIfAborted();
    if (row.studies === 0) find("the series belongs to no study", row.uid);
    if (row.instances === 0 || row.instances !== row.instance_count || row.bytes !== row.byte_count) {
      const said = `${row.instance_count} instances and ${row.byte_count} bytes`;
      find(`the series is said to have ${said}, and has ${row.instances} and ${row.bytes}`, row.uid);
    }
  }
  const studies = inOrder<{ uid: string; series: number }>(db, {
    select: SELECT_STUDIES,
    by: "s.id",
    from: -1,
  });
  for await (const { uid, series } of studies) {
    task.signal?.throwIfAborted();
    if (series === 0) find("the study has no series", uid);
  }
  const rows = await db.query(SELECT_TOTALS, { signal: task.signal }).catch((error) => {
    // An index that was last written at step 1 has no totals.
    if (!(error instanceof DbError && error.code === "NO_SUCH_TABLE")) throw error;
  });
  if (rows && rows.length !== 1) return find(`the archive has ${rows.length} rows of totals`);
  for (const name of rows ? ["studies", "series", "instances", "bytes"] : []) {
    const { [name]: said, [`real_${name}`]: real } = rows![0];
    if (said !== real) find(`the archive is said to have ${said} ${name}, and has ${real}`);
  }
}
