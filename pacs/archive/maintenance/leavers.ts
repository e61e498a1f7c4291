// A backup's copy of an image may be the last one: `reindex` drops the row of a file that is damaged or missing.
// So a copy is given up only on evidence, and not merely because the archive no longer lists it.
import { type Queryable, sql } from "@gantry/db";
import { isConflictKey } from "../conflicts.ts";
import type { InventoriedStore } from "../inventory.ts";
import { inspect, isImageKey, isTemporaryKey } from "./inspect.ts";
import { inOrder, unlistedFiles } from "./listing.ts";
import type { Task } from "./task.ts";

export const REMOVED = "removed";
const LOST = "lost";

interface Deletion {
  kind: "deleted" | "discarded";
  uid: string;
}

/** The UIDs of the series that were deleted after a cursor, and of the conflicts that were discarded. */
async function deletionsAfter(db: Queryable, after: number): Promise<Record<Deletion["kind"], Set<string>>> {
  const select = sql`
    select id, kind, uid from (
      select id, kind, coalesce(instance_uid, series_uid) as uid from changes where kind in ('deleted', 'discarded')
    ) as deletions`;
  const uids = { deleted: new Set<string>(), discarded: new Set<string>() };
  for await (const { kind, uid } of inOrder<Deletion>(db, { select, by: "id", from: after })) {
    uids[kind].add(uid);
  }
  return uids;
}

/**
 * Lists in the snapshot's `trash` the files of a backup for which it has no row, and tells how many of them were
 * deleted or replaced. `since` is the cursor of the last backup.
 */
export async function listLeavers(
  snapshot: Queryable,
  options: { source: Queryable; blobs: InventoriedStore; since: number; prune?: boolean; task: Task },
): Promise<number> {
  const { source, blobs, since, prune, task } = options;
  let removed = 0, deletions: ReturnType<typeof deletionsAfter> | undefined;

  /** The UID of a whole file that was neither deleted nor replaced. */
  async function lostUid(key: string): Promise<string | undefined> {
    const { record } = await inspect(blobs, { blob: key }, task);
    if (!record) return;
    const uid = record.image.SOPInstanceUID;
    const { deleted, discarded } = await (deletions ??= deletionsAfter(source, since));
    if (isConflictKey(key)) return discarded.has(uid) ? undefined : uid;
    if (deleted.has(record.series.SeriesInstanceUID)) return;
    const [heir] = await snapshot.query<{ blob: string }>(sql`
      select blob from instances where uid = ${uid} and crc32 = ${record.crc32} and length = ${record.length}`);
    if (!heir || await blobs.size(heir.blob) === undefined) return uid;
  }

  await task.each(unlistedFiles({ db: snapshot, blobs }, task.signal), async ({ key }) => {
    if (isTemporaryKey(key)) await blobs.remove(key);
    if (!isImageKey(key) && !isConflictKey(key)) return;
    const uid = await lostUid(key);
    const destination = uid ? `${LOST}/${key}` : prune ? null : `${REMOVED}/${key}`;
    await snapshot.execute(sql`insert into trash (blob, destination) values (${key}, ${destination})`);
    if (!uid) return void removed++;
    task.find({
      kind: "missing",
      file: key,
      uid,
      problem: `the archive no longer has this file, and knows of no deletion; the copy goes to ${LOST}/`,
      remedy:
        `gantry import the backup's folder ${LOST}, or remove the copy if the image is meant to be gone`,
    });
  });
  return removed;
}
