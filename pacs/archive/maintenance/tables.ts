import { type Database, type Queryable, type Row, type Sql, sql } from "@gantry/db";
import { ArchiveError } from "../errors.ts";
import { applySchema } from "../index_database.ts";
import { INDEX_SCHEMA } from "../schema.ts";
import { recount } from "../totals.ts";
import { UNFINISHED } from "./gate.ts";
import type { TableOptions, Task } from "./task.ts";

/** The columns by which a table is known as a record of migrations. Each database keeps its own. */
const VERSION_COLUMNS = "applied_at,checksum,name,version";

export interface Tables {
  /** Those with data, each after those that it refers to. */
  data: string[];
  versions: string[];
}

export async function makeAllTables(db: Database, { makeTables }: TableOptions): Promise<void> {
  await applySchema(db, INDEX_SCHEMA);
  await makeTables?.(db);
}

export async function tablesOf(db: Queryable): Promise<Tables> {
  const own = sql`t.relnamespace = (select oid from pg_namespace where nspname = current_schema())`;
  const [columns, references] = db.dialect === "sqlite"
    ? [
      sql`select t.name as one, c.name as other from sqlite_master t, pragma_table_info(t.name) c
        where t.type = 'table' and substr(t.name, 1, 7) <> 'sqlite_'`,
      sql`select t.name as one, f."table" as other from sqlite_master t, pragma_foreign_key_list(t.name) f
        where t.type = 'table'`,
    ]
    : [
      sql`select t.relname::text as one, c.attname::text as other from pg_class t join pg_attribute c on c.attrelid = t.oid
        where ${own} and t.relkind = 'r' and c.attnum > 0 and not c.attisdropped`,
      sql`select t.relname::text as one, p.relname::text as other
        from pg_constraint f join pg_class t on t.oid = f.conrelid join pg_class p on p.oid = f.confrelid where ${own}`,
    ];
  const pairs = async (select: Sql) =>
    Map.groupBy(await db.query<{ one: string; other: string }>(select), ({ one }) => one);
  const all = await pairs(columns), parents = await pairs(references);
  const tables: Tables = { data: [], versions: [] };
  function add(name: string): void {
    const names = all.get(name)?.map(({ other }) => other).sort().join();
    if (!all.delete(name) || name === "totals" || name === UNFINISHED) return;
    for (const { other } of parents.get(name) ?? []) add(other);
    tables[names === VERSION_COLUMNS ? "versions" : "data"].push(name);
  }
  [...all.keys()].sort().forEach(add);
  return tables;
}

export async function hasRows(db: Queryable, table: string): Promise<boolean> {
  return (await db.query(sql`select 1 from ${sql.id(table)} limit 1`)).length > 0;
}

/**
 * Empties tables and has `fill` fill them, in the caller's transaction. PostgreSQL's triggers rest meanwhile: a row
 * that is updated again and again in one transaction gets ever slower.
 */
export async function refill(tx: Queryable, tables: string[], fill: () => Promise<void>): Promise<void> {
  const names = tables.map((name) => sql.id(name));
  if (tx.dialect === "sqlite") {
    for (const name of names.toReversed()) await tx.execute(sql`delete from ${name}`);
    await fill();
  } else {
    await tx.execute(sql`truncate ${sql.join(names)}`);
    // A plan that was made while a table was empty would walk it ever after.
    await tx.execute(sql`set local enable_seqscan = off`);
    await tx.execute(sql`set local statement_timeout = 0`);
    for (const name of names) await tx.execute(sql`alter table ${name} disable trigger user`);
    await fill();
    for (const name of names) await tx.execute(sql`alter table ${name} enable trigger user`);
    await tx.execute(sql`analyze ${sql.join(names)}`);
  }
  await tx.execute(sql`delete from totals`);
  await tx.execute(sql`insert into totals values (0, 0, 0, 0)`);
  await recount(tx);
}

/** Has each of PostgreSQL's sequences go on after the numbers that its column was given. */
export async function advanceSequences(tx: Queryable): Promise<void> {
  if (tx.dialect === "sqlite") return;
  const columns = await tx.query<{ name: string; field: string; sequence: string | null }>(sql`
    select table_name::text as name, column_name::text as field,
      pg_get_serial_sequence(format('%I.%I', table_schema, table_name), column_name) as sequence
    from information_schema.columns where table_schema = current_schema()`);
  for (const { name, field, sequence } of columns.filter(({ sequence }) => sequence)) {
    await tx.execute(sql`
      select setval(${sequence}::text::regclass, greatest(max(${
      sql.id(field)
    }), nextval(${sequence}::text::regclass)))
      from ${sql.id(name)}`);
  }
}

export async function* rowsOf(db: Queryable, table: string, signal?: AbortSignal): AsyncGenerator<Row> {
  yield* db.stream(sql`select * from ${sql.id(table)}`, { signal, batchSize: 128 });
}

/** Reports the tables with rows that the new database has no place for. */
export async function findLeftOut(
  from: Queryable,
  { source, target, task }: { source: Tables; target: Tables; task: Task },
): Promise<void> {
  for (const name of source.data) {
    if (target.data.includes(name) || !await hasRows(from, name).catch(() => true)) continue;
    task.find({
      kind: "database",
      problem: `the table ${name} was not copied, as its definition is unknown here`,
      remedy: "copy it with the database's own tools",
    });
  }
}

/** Replaces all that `to` holds by what `from` holds. Both are transactions. */
export async function copyTables(
  from: Queryable,
  { to, task }: { to: Queryable; task: Task },
): Promise<void> {
  const source = await tablesOf(from), target = await tablesOf(to);
  for (const name of source.versions.filter((name) => target.versions.includes(name))) {
    const select = sql`select max(version) as version from ${sql.id(name)}`;
    const [[{ version: theirs }], [{ version: ours }]] = [await from.query(select), await to.query(select)];
    if (theirs === ours) continue;
    throw new ArchiveError(
      Number(theirs) > Number(ours) ? "NEWER_FORMAT" : "STORAGE_FAILED",
      `Cannot copy the tables: ${name} is at version ${theirs}, and this release has ${ours}; use the server's release`,
    );
  }
  await findLeftOut(from, { source, target, task });
  await refill(to, target.data, async () => {
    for (const name of target.data.filter((name) => source.data.includes(name))) {
      await to.insertMany(name, rowsOf(from, name, task.signal));
    }
  });
  await advanceSequences(to);
  await releaseSegments(to);
}

/** No node of the source writes to the copy. */
export async function releaseSegments(db: Queryable): Promise<void> {
  await db.execute(sql`update segments set owner = null, lease = 0 where sealed = 0`);
}
