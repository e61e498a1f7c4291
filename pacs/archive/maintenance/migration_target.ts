import { resolve } from "node:path";
import { DbError, type Queryable, sql } from "@gantry/db";
import { createLogger } from "@gantry/logger";
import { ArchiveError } from "../errors.ts";
import { makeFolder } from "../folder_sync.ts";
import { type Identity, readIdentity, readIndexIdentity, writeIdentity } from "../identity.ts";
import { checkServer } from "../index_database.ts";
import type { InventoriedStore } from "../inventory.ts";
import { openBlobStore, schemeOf } from "../open_blob_store.ts";
import { UNFINISHED } from "./gate.ts";
import { type Held, holdPostgres, isEmpty } from "./site.ts";
import { hasRows, tablesOf } from "./tables.ts";

const TABLE = sql.id(UNFINISHED);

export function wrongTarget(reason: string): ArchiveError {
  return new ArchiveError("INVALID_LOCATION", `Cannot migrate the archive: ${reason}`);
}

/** The database to migrate to. `unfinished` is the archive that an earlier run began to copy into it. */
export type TargetDatabase = Held & { unfinished?: string };

export async function openTargetDatabase(
  address: string,
  resources: AsyncDisposableStack,
): Promise<TargetDatabase> {
  const inUse = "Cannot migrate the archive: a Gantry process is using the target database";
  const held = await holdPostgres(address, { resources, inUse });
  await checkServer(held.db, resources.use(createLogger({ writers: [] })));
  const [mark] = await held.session.query<{ archive: string }>(sql`select archive from ${TABLE}`)
    .catch((error) =>
      error instanceof DbError && error.code === "NO_SUCH_TABLE" ? [] : Promise.reject(error)
    );
  return { ...held, unfinished: mark?.archive };
}

export async function finishDatabase(session: Queryable): Promise<void> {
  await session.execute(sql`drop table ${TABLE}`);
}

/** Marks the targets as unfinished, if all of them are empty or what an earlier run left. Gives the store. */
export async function claimTargets(
  identity: Identity,
  { database, storage }: { database?: TargetDatabase; storage?: string },
): Promise<InventoriedStore | undefined> {
  const { archive } = identity;
  if (database?.unfinished && database.unfinished !== archive) {
    throw wrongTarget("the target database holds part of another archive");
  }
  for (const table of database && !database.unfinished ? (await tablesOf(database.session)).data : []) {
    if (await hasRows(database!.session, table)) {
      throw wrongTarget(
        `the target database is not empty: its table ${table} has rows, as after a migration that has finished`,
      );
    }
  }
  const blobs = storage === undefined ? undefined : await openBlobStore(storage);
  if (blobs) {
    // The store is finished first, and a run may have ended between the two.
    const copied = database?.unfinished && await readIndexIdentity(database.session);
    const begun = await readIdentity(blobs, UNFINISHED) ??
      (copied ? await readIdentity(blobs) : undefined);
    if (begun ? begun.archive !== archive : !await isEmpty(blobs)) {
      throw wrongTarget(
        "the target storage is not empty: it holds other files, or a migration to it has finished",
      );
    }
    if (!schemeOf(storage!)) await makeFolder(resolve(storage!));
    if (!await readIdentity(blobs, UNFINISHED)) await writeIdentity(blobs, identity, UNFINISHED);
  }
  if (database && !database.unfinished) {
    await database.session.batch([
      sql`create table ${TABLE} (archive text not null)`,
      sql`insert into ${TABLE} values (${archive})`,
    ]);
  }
  return blobs;
}
