import { type Database, DbError, type Row, sql } from "@gantry/db";
import { connectIndex } from "../index_database.ts";
import { isCorruption } from "./listing.ts";
import { SELECT_KNOWN } from "./rebuild.ts";
import { findLeftOut, rowsOf, tablesOf } from "./tables.ts";
import type { Task } from "./task.ts";

/** These are made from the files. */
const REBUILT = ["studies", "series", "instances", "headers", "archive", "segments"];
/** The files make up for what these lose. */
const DISPENSABLE = ["changes", "conflicts", "known"];

/** Inserts rows until they cannot be read, and leaves out those that break a rule. Tells whether all came over. */
async function rescue(
  rows: AsyncIterable<Row>,
  { to, table }: { to: Database; table: string },
): Promise<boolean> {
  let whole = true;
  await to.transaction(async (tx) => {
    try {
      for await (const row of rows) {
        const names = sql.join(Object.keys(row).map((name) => sql.id(name)));
        const values = sql.join(Object.values(row) as string[]);
        await tx.execute(sql`insert into ${sql.id(table)} (${names}) values (${values})`).catch((error) => {
          if (!["UNIQUE", "NOT_NULL", "CHECK", "FOREIGN_KEY"].includes(error.code)) throw error;
          whole = false;
        });
      }
    } catch (error) {
      if (!isCorruption(error) && !(error instanceof DbError && error.code === "NO_SUCH_TABLE")) throw error;
      whole = false;
    }
  });
  return whole;
}

/** Copies what can still be read of a damaged index.db into a new database, and reports what cannot. */
export async function salvage(root: string, { to, task }: { to: Database; task: Task }): Promise<void> {
  const lose = (what: string) =>
    task.find({
      kind: "database",
      problem: `${what} could not be saved from the damaged index`,
      remedy:
        "check the users, the worklist and the queues; or put index.db of a backup in place, and reindex again",
    });
  try {
    await using from = await connectIndex(root, { readOnly: true });
    const source = await tablesOf(from), target = await tablesOf(to);
    await findLeftOut(from, { source, target, task });
    await rescue(from.stream(SELECT_KNOWN, task), { to, table: "known" });
    for (const table of target.data.filter((name) => source.data.includes(name) && !REBUILT.includes(name))) {
      await to.execute(sql`delete from ${sql.id(table)}`);
      const whole = await rescue(rowsOf(from, table, task.signal), { to, table });
      if (!whole && !DISPENSABLE.includes(table)) lose(`rows of the table ${table}`);
    }
  } catch (error) {
    if (!isCorruption(error)) throw error;
    lose("users, worklist and queues");
  }
}
