import { resolve } from "node:path";
import {
  IDENTITY,
  type Identity,
  markStore,
  readIdentity,
  readIndexIdentity,
  writeIdentity,
} from "../identity.ts";
import type { InventoriedStore } from "../inventory.ts";
import { openBlobStore, schemeOf } from "../open_blob_store.ts";
import { readStatistics } from "../totals.ts";
import { Copier, type CopyResult } from "./copier.ts";
import { UNFINISHED } from "./gate.ts";
import { DAMAGED, damagedKey, isTemporaryKey } from "./inspect.ts";
import { isConflictOnItsWay, isListed, listedFiles, unlistedFiles, walk } from "./listing.ts";
import { claimTargets, finishDatabase, openTargetDatabase, wrongTarget } from "./migration_target.ts";
import { finishDeletions, openAlone, openBeside, overlap, perform, type Site } from "./site.ts";
import { copyTables, makeAllTables } from "./tables.ts";
import { type MaintenanceOptions, type TableOptions, Task } from "./task.ts";

/** How to migrate an archive. It needs `toDb`, `toStorage` or both. */
export interface MigrateOptions extends MaintenanceOptions, TableOptions {
  /** The `postgres://` address of an empty database, for the tables. */
  toDb?: string;
  /** The `s3://` address of an empty prefix, or an empty folder, for the files. */
  toStorage?: string;
  /** Copies the files while a server may be running, and leaves the rest to a later run. Default false. */
  filesOnly?: boolean;
}

/** What a migration did. */
export interface MigrateResult extends CopyResult {
  /** How many instances the archive has. */
  instances: number;
}

/** What the identity file of a store is renamed to, once its index lists the files of another. */
const RETIRED = `${IDENTITY}.migrated`;
const NOTHING = { copied: 0, bytes: 0, unchanged: 0 };

async function copyListed(source: Site, { copier, task }: { copier: Copier; task: Task }): Promise<void> {
  const { db } = source;
  const { instances, conflicts } = await readStatistics(db);
  task.total = instances + conflicts;
  await task.each(listedFiles(db), async (row) => {
    const flaw = await copier.copy(row);
    task.advance();
    if (
      !flaw || !await isListed(db, row.blob) || (flaw.kind === "missing" && await isConflictOnItsWay(db, row))
    ) return;
    // It may be whole, and readable the next time: the source must not be given up without it.
    if (flaw.kind === "unreadable") throw new Error(flaw.problem);
    // Most of it may be good, and the source is about to be given up.
    const size = await source.blobs.size(row.blob);
    if (size !== undefined) await copier.copyAsItIs({ key: row.blob, size }, damagedKey(row.blob));
    const fate = size === undefined ? "" : `the file was copied to ${DAMAGED}/ only; `;
    const remedy = `${fate}send the image again, or import it from a backup`;
    task.find({ ...flaw, file: row.blob, uid: row.uid, remedy });
  });
}

/** Removes what an earlier run has left half done, or has copied and the source has given up since. */
async function dropOutdated(source: Site, { to, task }: { to: InventoriedStore; task: Task }): Promise<void> {
  for (const files of [unlistedFiles({ db: source.db, blobs: to }, task.signal), walk(to, DAMAGED)]) {
    await task.each(files, async ({ key }) => {
      if (isTemporaryKey(key) || await source.blobs.size(key) === undefined) await to.purge([key]);
    });
  }
}

/** Recovery may yet want the files without rows, or the operator. */
async function copyUnlisted(source: Site, { copier, task }: { copier: Copier; task: Task }): Promise<void> {
  for (const files of [unlistedFiles(source, task.signal), walk(source.blobs, DAMAGED)]) {
    await task.each(files, async (file) => void (isTemporaryKey(file.key) || await copier.copyAsItIs(file)));
  }
}

/** Or a node with the old settings would go on storing there, under rows whose files no other node finds. */
async function retire(blobs: InventoriedStore, task: Task): Promise<void> {
  await blobs.move(IDENTITY, RETIRED).catch((error) =>
    task.find({
      kind: "mismatch",
      file: IDENTITY,
      problem: `the old storage can still be served: ${error.message}`,
      remedy: "see that no server is started with it again",
    })
  );
}

/**
 * Copies an archive's tables to PostgreSQL, its files to S3 or another folder, or both. No server may be running.
 * The targets cannot be served until it has finished, and a run that was cut short goes on where it was.
 */
export function migrateArchive(folder: string, options: MigrateOptions): Promise<MigrateResult> {
  return perform("migrate the archive", options, async (resources) => {
    const root = resolve(folder), task = new Task(options);
    const { toDb, toStorage, filesOnly, storage = root } = options;
    if (!toStorage && (filesOnly || !toDb)) {
      throw wrongTarget(`no target ${filesOnly ? "storage " : ""}is given`);
    }
    if (toStorage && (await overlap(toStorage, storage) || await overlap(toStorage, root))) {
      throw wrongTarget("the target storage and the archive lie one inside the other");
    }
    if (toDb && toDb === options.db) throw wrongTarget("the target database is the archive's own");
    if (toDb && options.db && !toStorage) {
      // Nothing would keep the old database from being served beside the new, and from deleting its files.
      throw wrongTarget(
        "its index is in PostgreSQL already; move that with pg_dump, or give a target storage too",
      );
    }
    const database = toDb ? await openTargetDatabase(toDb, resources) : undefined;
    if (database?.unfinished && !toStorage) {
      const { archive, index } = await readIdentity(await openBlobStore(storage)) ?? {};
      if (archive === database.unfinished && index === "postgres" && await readIndexIdentity(database.db)) {
        // The last run had handed the files over, and ended just before this.
        await finishDatabase(database.session);
        return { instances: (await readStatistics(database.db)).instances, ...NOTHING, problems: 0 };
      }
    }

    const alone = filesOnly ? undefined : await openAlone(root, { ...options, resources });
    const source = alone ?? await openBeside(root, { ...options, resources });
    const archive = (await readIndexIdentity(source.db))?.uuid;
    if (!archive) throw wrongTarget("it has not been opened by this release yet; start the server once");
    const identity: Identity = { archive, index: toDb || options.db ? "postgres" : "sqlite" };
    const to = await claimTargets(identity, { database, storage: toStorage || undefined });
    if (database) await makeAllTables(database.db, options);
    if (alone) await finishDeletions(alone, task.signal);

    // An object that can be seen is whole.
    const isVouchedFor = () => Promise.resolve(schemeOf(toStorage!) === "s3");
    const copier = to && new Copier(source.blobs, { to, task, isVouchedFor });
    if (alone && to) await dropOutdated(source, { to, task });
    if (copier) await copyListed(source, { copier, task });
    const { instances } = await readStatistics(source.db);
    if (alone) {
      if (copier) await copyUnlisted(source, { copier, task });
      // On the session that holds the lock, which proves that no node has come in meanwhile.
      await using from = await alone.session.begin({ isolation: "repeatable read", readOnly: true });
      await database?.session.transaction((to) => copyTables(from, { to, task }), task);
      task.signal?.throwIfAborted();
      if (to) {
        await markStore(to, identity);
        await to.purge([UNFINISHED]);
      } else await writeIdentity(source.blobs, identity);
      await (database ? finishDatabase(database.session) : retire(source.blobs, task));
    }
    return { instances, ...NOTHING, ...copier?.result, problems: task.problems };
  });
}
