import { sql } from "@gantry/db";
import type { Query } from "./candidates.ts";
import { type Conflict, readConflict } from "./conflicts.ts";
import { ArchiveError, storageError } from "./errors.ts";
import type { Parts } from "./parts.ts";
import { examineFile } from "./recovery.ts";
import { selection } from "./select_instances.ts";
import { emptyTrash } from "./trash.ts";
import { commit, exclusively } from "./write_lock.ts";

/** The rows go first, in one commit that also lists their files: so no row lacks its file, and no file is forgotten. */
export async function deleteSeries(parts: Parts, query: Query): Promise<number> {
  if (query.level === "IMAGE") {
    throw new ArchiveError("INVALID_QUERY", "Only whole series, studies and patients are deleted");
  }
  const count = await exclusively(parts.db, async (tx) => {
    const chosen = await tx.query<
      { id: number; study_id: number; uid: string; study_uid: string; instance_count: number }
    >(sql`
        select r.id, r.study_id, r.uid, s.uid as study_uid, r.instance_count
        from studies s join series r on r.study_id = s.id where ${await selection(tx, query)}`);
    for (const { id, study_id, uid, study_uid } of chosen) {
      await tx.batch([
        sql`insert into trash (blob) select blob from instances where series_id = ${id}`,
        sql`delete from instances where series_id = ${id}`,
        sql`delete from series where id = ${id}`,
        sql`delete from studies where id = ${study_id} and not exists (select 1 from series where study_id = ${study_id})`,
        sql`insert into changes (kind, time, study_uid, series_uid) values ('deleted', ${Date.now()}, ${study_uid}, ${uid})`,
      ]);
    }
    return chosen.reduce((sum, series) => sum + series.instance_count, 0);
  }).catch((cause) => Promise.reject(storageError("delete", cause)));
  await finish(parts);
  return count;
}

/** The same for a data set that was kept aside. */
export async function discardConflict(parts: Parts, file: string): Promise<Conflict | undefined> {
  const conflict = await readConflict(parts.db, file);
  if (!conflict) return undefined;
  // Only the file knows its study, and one that cannot be read must go too.
  const { study, series } = (await examineFile(parts, file).catch(() => undefined))?.record ?? {};
  const results = await commit(parts.db, [
    sql`insert into changes (kind, time, study_uid, series_uid, instance_uid)
      select 'discarded', ${Date.now()}, ${study?.StudyInstanceUID ?? ""}, ${
      series?.SeriesInstanceUID ?? ""
    }, uid
      from conflicts where blob = ${file}`,
    sql`insert into trash (blob) select blob from conflicts where blob = ${file} on conflict do nothing`,
    sql`delete from conflicts where blob = ${file}`,
  ]).catch((cause) => Promise.reject(storageError("delete", cause)));
  await finish(parts);
  return results.at(-1)!.changes > 0 ? conflict : undefined;
}

async function finish(parts: Parts): Promise<void> {
  parts.feed.announce();
  // The deletion has happened, and its caller must be able to say so. Housekeeping tries the files again.
  await emptyTrash(parts).catch((error) => {
    parts.log.error("Cannot remove deleted files; it will be tried again", { error });
  });
}
