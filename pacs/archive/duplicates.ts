import { sql } from "@gantry/db";
import { conflictKey } from "./conflicts.ts";
import { isDamage } from "./errors.ts";
import type { Parts } from "./parts.ts";
import type { InstanceRecord } from "./record.ts";
import { type InstanceRow, readVerified, SELECT_INSTANCES } from "./stored_instance.ts";
import { discard } from "./trash.ts";
import { type Claim, commit } from "./write_lock.ts";

/** Moves a file that is not as it was written to where the operator finds it. Nothing is ever deleted for that. */
export async function setDamagedAside(parts: Parts, blob: string, claim?: Claim): Promise<void> {
  const file = `damaged/${blob.replaceAll("/", "_")}`;
  try {
    // A file that has a row needs no claim: recovery leaves it alone.
    await (claim ? discard(parts, blob, { claim, to: file }) : parts.blobs.move(blob, file));
    parts.log.warn("A damaged file was set aside", { file });
  } catch (error) {
    if (!isDamage(error)) throw error;
  }
}

/**
 * Settles a durable file whose SOP Instance UID is taken. Each step may be repeated after a crash.
 * Gives `undefined` if the UID has become free.
 */
export async function settleDuplicate(
  parts: Parts,
  record: InstanceRecord,
  claim: Claim,
): Promise<"duplicate" | "repaired" | "conflict" | undefined> {
  const { db, blobs, log } = parts;
  const uid = record.image.SOPInstanceUID;
  const [kept] = await db.query<InstanceRow>(sql`${SELECT_INSTANCES} where i.uid = ${uid}`);
  if (!kept) return undefined;
  // Whatever led here, a file is never dropped as a copy of itself.
  if (kept.blob === record.blob) return "duplicate";
  // A CRC can collide, so it never decides that a file may be dropped.
  const file = await conflictKey(readVerified(blobs, record), record.transferSyntax);

  if (
    kept.crc32 === record.crc32 && kept.length === record.length &&
    kept.transfer_syntax === record.transferSyntax
  ) {
    const theirs = await conflictKey(readVerified(blobs, kept), kept.transfer_syntax).catch((error) =>
      isDamage(error) ? null : Promise.reject(error)
    );
    if (theirs === file) {
      await discard(parts, record.blob, { claim });
      return "duplicate";
    }
    if (theirs === null) {
      await setDamagedAside(parts, kept.blob);
      const [{ changes }] = await commit(db, [
        sql`update instances set blob = ${record.blob}, start = ${record.start} where blob = ${kept.blob}`,
      ], { claims: [claim] });
      // Another resend got there first.
      if (changes === 0) return await settleDuplicate(parts, record, claim);
      log.warn("A resend replaced a damaged or missing file", { sopInstanceUid: uid });
      return "repaired";
    }
  }

  // It is named by its contents, so a device that keeps trying leaves one file.
  const now = Date.now();
  const statements = [
    sql`insert into changes (kind, time, study_uid, series_uid, instance_uid)
      select 'conflict', ${now}, ${record.study.StudyInstanceUID}, ${record.series.SeriesInstanceUID}, ${uid}
      where not exists (select 1 from conflicts where blob = ${file})`,
    sql`insert into conflicts (blob, uid, received, source)
      values (${file}, ${uid}, ${now}, ${record.source}) on conflict do nothing`,
  ];
  await discard(parts, record.blob, { claim, to: file, statements });
  log.warn("Another data set has this SOP Instance UID; the new one is kept aside", {
    sopInstanceUid: uid,
    source: record.source,
    file,
  });
  return "conflict";
}
