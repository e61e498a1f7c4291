import { join, resolve } from "node:path";
import { type Database, sql } from "@gantry/db";
import { isConflictKey } from "../conflicts.ts";
import { ArchiveError } from "../errors.ts";
import { readIndexIdentity } from "../identity.ts";
import { connectIndex } from "../index_database.ts";
import { schemeOf } from "../open_blob_store.ts";
import { readStatistics } from "../totals.ts";
import { copyAudit } from "./audit_copy.ts";
import { BackupFolder, wrongDestination } from "./backup_folder.ts";
import { integrityProblems } from "./check_index.ts";
import { Copier, type CopyResult } from "./copier.ts";
import { IndexDraft } from "./index_draft.ts";
import { listLeavers, REMOVED } from "./leavers.ts";
import { isConflictOnItsWay, isListed, type Listed, listedFiles, SELECT_LISTED } from "./listing.ts";
import { exists, finishDeletions, openAlone, openBeside, overlap, perform, type Site } from "./site.ts";
import { copyTables, makeAllTables, releaseSegments } from "./tables.ts";
import { type MaintenanceOptions, type TableOptions, Task } from "./task.ts";

/** How to back up an archive. */
export interface BackupOptions extends MaintenanceOptions, TableOptions {
  /** A folder that is new or empty, or an earlier backup of this archive. */
  to: string;
  /** The folder of the audit log, which becomes `audit` in the backup. Default: `audit` in the archive's folder. */
  audit?: string;
  /** Erases the files of images that were deleted, which are otherwise kept in `removed`. Default false. */
  prune?: boolean;
}

/** What a backup did. */
export interface BackupResult extends CopyResult {
  /** How many instances the backup has. */
  instances: number;
  /** How many files were deleted or replaced since the last backup. */
  removed: number;
}

/** Opens the archive. One that no server of this release has opened yet gets its identity first. */
async function openSource(
  root: string,
  options: BackupOptions & { resources: AsyncDisposableStack },
): Promise<Site & { archive: string }> {
  const site = await openBeside(root, options);
  if (!(await readIndexIdentity(site.db))?.bound) {
    await using resources = new AsyncDisposableStack();
    await openAlone(root, { ...options, resources });
  }
  return { ...site, archive: (await readIndexIdentity(site.db))!.uuid };
}

/** Every table, as of one moment. */
async function takeSnapshot(
  source: Database,
  { draft, task, ...options }: TableOptions & { draft: IndexDraft; task: Task },
): Promise<Database> {
  const { signal } = task;
  if (source.dialect === "sqlite") await source.execute(sql`vacuum into ${draft.path}`, { signal });
  const snapshot = await draft.open();
  if (source.dialect !== "sqlite") {
    await makeAllTables(snapshot, options);
    await using from = await source.begin({ isolation: "repeatable read", readOnly: true });
    await snapshot.transaction((to) => copyTables(from, { to, task }));
  }
  const [damage] = await integrityProblems(snapshot, { signal });
  if (damage) {
    throw new ArchiveError(
      "DAMAGED",
      `Cannot back up the archive: its index is damaged (${damage}); run gantry reindex`,
    );
  }
  await releaseSegments(snapshot);
  await snapshot.execute(sql`delete from trash`);
  return snapshot;
}

/** As a deletion does it: the whole series, and the study if that was its last. */
async function dropSeries(snapshot: Database, blob: string): Promise<void> {
  await snapshot.transaction(async (tx) => {
    const [series] = await tx.query<{ id: number; study_id: number }>(
      sql`select r.id, r.study_id from series r join instances i on i.series_id = r.id where i.blob = ${blob}`,
    );
    if (!series) return;
    const { id, study_id } = series;
    await tx.batch([
      sql`delete from instances where series_id = ${id}`,
      sql`delete from series where id = ${id}`,
      sql`delete from studies where id = ${study_id} and not exists (select 1 from series where study_id = ${study_id})`,
    ]);
  });
}

/** Copies a file that the snapshot lists, or corrects the snapshot if the archive has moved on. */
async function copyListed(
  row: Listed,
  work: { source: Database; snapshot: Database; copier: Copier; task: Task },
): Promise<void> {
  const { source, snapshot, copier, task } = work;
  const { blob, uid } = row;
  let flaw = await copier.copy(row);
  if (flaw?.kind === "missing" && isConflictKey(blob)) {
    if (await isConflictOnItsWay(source, row) || !await isListed(source, blob)) {
      return void await snapshot.execute(sql`delete from conflicts where blob = ${blob}`);
    }
    flaw = await copier.copy(row);
  }
  if (!flaw) return;
  if (isConflictKey(blob) || await isListed(source, blob)) {
    return task.find({
      ...flaw,
      file: blob,
      uid,
      remedy: "the backup lacks this file; run gantry verify, repair the archive and back up again",
    });
  }
  const [now] = await source.query<Listed>(sql`${SELECT_LISTED} where uid = ${uid}`);
  if (!now || now.crc32 !== row.crc32 || now.length !== row.length) return await dropSeries(snapshot, blob);
  // A resend has replaced the file.
  await snapshot.execute(
    sql`update instances set blob = ${now.blob}, start = ${now.start!} where blob = ${blob}`,
  );
  await copyListed(now, work);
}

/**
 * Copies an archive, on any database and storage, into an ordinary data folder. Only files that the folder lacks are
 * copied, and a server may be running. Until the last step, the folder is the earlier backup.
 */
export function backupArchive(folder: string, options: BackupOptions): Promise<BackupResult> {
  return perform("back up the archive", options, async (resources) => {
    if (schemeOf(options.to)) {
      throw wrongDestination("an address", "give a folder; gantry migrate moves an archive to S3");
    }
    const root = resolve(folder), to = resolve(options.to), task = new Task(options);
    const audit = options.audit ?? join(root, "audit");
    for (const place of [root, options.storage ?? root, audit]) {
      if (await overlap(place, to)) throw wrongDestination(to, `it and ${place} lie one inside the other`);
    }
    const source = await openSource(root, { ...options, resources });
    const destination = resources.use(new BackupFolder(to, source.archive));
    await destination.claim();
    const { blobs } = destination;
    const draft = resources.use(await IndexDraft.begin(to));
    const snapshot = await takeSnapshot(source.db, { draft, task, makeTables: options.makeTables });
    const listed = await readStatistics(snapshot);
    task.total = listed.instances + listed.conflicts;

    const copier = new Copier(source.blobs, {
      to: blobs,
      task,
      isVouchedFor: (key) => destination.hadBefore(key),
    });
    await task.each(listedFiles(snapshot), async (row) => {
      await copyListed(row, { source: source.db, snapshot, copier, task });
      task.advance();
    });
    // The earlier backup needs these files until the new index is in place, and that then knows them as leaving.
    const removed = await snapshot.transaction((tx) =>
      listLeavers(tx, { source: source.db, blobs, since: destination.cursor, prune: options.prune, task })
    );
    await copyAudit(audit, { to: join(to, "audit"), task });
    const { instances } = await readStatistics(snapshot);
    task.signal?.throwIfAborted();
    await destination.install(draft, { snapshot, task });

    await finishDeletions({ db: resources.use(await connectIndex(to)), blobs });
    if (options.prune && await exists(join(to, REMOVED))) {
      await Deno.remove(join(to, REMOVED), { recursive: true });
    }
    return { instances, ...copier.result, removed };
  });
}
